/* Reports from a UE to a base station.
 *
 *     cc example.c libcsifb.a -lm -o example
 *     ./example cell.csifb next.csifb            a UE receives a model, reports, and hands over to a second cell
 *     ./example encoder.tables decoder.tables    one report, with the images that `csifb export` built
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "csifb.h"

enum { REPORTS_IN_A_CELL = 4, REPORTER_BYTES = 4 << 20 }; /* enough for a panel and a band of 64 x 160 */

struct bytes {
    void *start;
    size_t size;
};

static void fail(const char *what, const char *why)
{
    fprintf(stderr, "%s: %s\n", what, why);
    exit(1);
}

static void check(const char *what, int status)
{
    if (status != CSIFB_OK) fail(what, csifb_status_text(status));
}

/* Aligned memory that lasts as long as the program. A radio would take it from its own pool. */
static void *allocate(size_t bytes)
{
    static char *blocks; /* a list, which keeps them reachable */
    char *block = (char *)malloc(bytes + CSIFB_ALIGNMENT);
    if (!block) fail("malloc", "out of memory");
    memcpy(block, &blocks, sizeof blocks);
    blocks = block;
    return block + (CSIFB_ALIGNMENT - (uintptr_t)block % CSIFB_ALIGNMENT);
}

static struct bytes read_file(const char *path)
{
    FILE *file = fopen(path, "rb");
    long size = file && fgetc(file) != EOF && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    if (size < 0) fail(path, "cannot read it: name models or two images, or run this in the images' folder");
    struct bytes content = {allocate((size_t)size), 0};
    rewind(file);
    content.size = fread(content.start, 1, (size_t)size, file);
    fclose(file);
    return content;
}

/* Builds one side's image from the bytes that came over the air. */
static struct bytes load(const char *what, struct bytes model, int is_decoder)
{
    size_t memory_bytes = csifb_load_bytes(model.start, model.size, is_decoder);
    struct bytes image = {allocate(memory_bytes), 0};
    check(what, csifb_load(image.start, memory_bytes, model.start, model.size, is_decoder, &image.size));
    return image;
}

/* Returns a state for an image. */
static void *start(const char *what, struct bytes image, struct csifb_info *info)
{
    check(what, csifb_image_info(image.start, image.size, info));
    size_t state_bytes = csifb_state_bytes(image.start, image.size);
    void *state = allocate(state_bytes);
    check(what, csifb_init(state, state_bytes, image.start, image.size));
    return state;
}

/* In the place of a channel estimate: one path, a little off broadside. */
static void estimate_channel(const struct csifb_info *info, int16_t *h)
{
    for (int antenna = 0; antenna < info->antennas; antenna++) {
        int x = antenna / info->ny, y = antenna % info->ny;
        for (int subcarrier = 0; subcarrier < info->subcarriers; subcarrier++) {
            double phase = 0.4 * x + 0.1 * y - 2.0 * subcarrier / info->subcarriers;
            *h++ = (int16_t)(8000 * cos(phase));
            *h++ = (int16_t)(8000 * sin(phase));
        }
    }
}

/* The cosine between the two channels' directions, averaged over the subcarriers. */
static double similarity(const struct csifb_info *info, const int16_t *h, const float *decoded)
{
    double sum = 0;
    for (int subcarrier = 0; subcarrier < info->subcarriers; subcarrier++) {
        double real = 0, imag = 0, energy = 0, decoded_energy = 0;
        for (int antenna = 0; antenna < info->antennas; antenna++) {
            int at = 2 * (antenna * info->subcarriers + subcarrier);
            double a = h[at], b = h[at + 1], c = decoded[at], d = decoded[at + 1];
            real += a * c + b * d;
            imag += a * d - b * c;
            energy += a * a + b * b;
            decoded_energy += c * c + d * d;
        }
        if (decoded_energy > 0) sum += sqrt((real * real + imag * imag) / (energy * decoded_energy));
    }
    return sum / info->subcarriers;
}

static void one_report(const char *encoder_path, const char *decoder_path)
{
    struct csifb_info ue, bs;
    void *encoder = start(encoder_path, read_file(encoder_path), &ue);
    void *decoder = start(decoder_path, read_file(decoder_path), &bs);
    if (strcmp(ue.fingerprint, bs.fingerprint) != 0) fail("images", "they come from different models");

    int bits = ue.max_bits;
    size_t entries = (size_t)(ue.antennas * ue.subcarriers), payload_bytes = CSIFB_PAYLOAD_BYTES(bits);
    int16_t *h = (int16_t *)allocate(2 * entries * sizeof *h);
    uint8_t *payload = (uint8_t *)allocate(payload_bytes);
    float *decoded = (float *)allocate(2 * entries * sizeof *decoded);

    estimate_channel(&ue, h);
    check("encode", csifb_encode_i16(encoder, h, entries, bits, payload, payload_bytes));
    check("decode", csifb_decode(decoder, payload, payload_bytes, bits, decoded, entries));

    printf("model %s: %d antennas x %d subcarriers\n", ue.fingerprint, ue.antennas, ue.subcarriers);
    printf("%d bits, cosine similarity %.3f\n", bits, similarity(&ue, h, decoded));
}

/* The UE enters a cell, receives its model, and sends reports that are as long as they need to be. */
static void visit_cell(const char *path, void *reporter)
{
    struct csifb_info info;
    struct bytes model = read_file(path);
    void *decoder = start(path, load(path, model, 1), &info);
    void *encoder = start(path, load(path, model, 0), &info);
    printf("model %s: %d antennas x %d subcarriers, from %zu bytes\n", info.fingerprint, info.antennas,
           info.subcarriers, model.size);

    /* Both sides start again, as nothing that they remember means anything with another model. */
    check("reporter", csifb_reporter_init(reporter, REPORTER_BYTES, encoder, 1, 1.0, info.has_streams));
    size_t stream_bytes = csifb_stream_bytes(decoder);
    void *stream = allocate(stream_bytes);
    if (info.has_streams) check("stream", csifb_stream_init(stream, stream_bytes, decoder, 0));

    size_t entries = (size_t)(info.antennas * info.subcarriers), most_bytes = CSIFB_PAYLOAD_BYTES(info.max_bits);
    int16_t *h = (int16_t *)allocate(2 * entries * sizeof *h);
    uint8_t *payload = (uint8_t *)allocate(most_bytes);
    float *decoded = (float *)allocate(2 * entries * sizeof *decoded);
    for (int number = 0; number < REPORTS_IN_A_CELL; number++) {
        struct csifb_request request = {info.max_bits, 1, NAN, 0.05};
        struct csifb_report sent;
        estimate_channel(&info, h);
        check("report", csifb_reporter_report_i16(encoder, reporter, h, entries, &request, payload, most_bytes,
                                                  &sent, NULL, 0));
        size_t size = CSIFB_PAYLOAD_BYTES(sent.bits);
        check("decode", info.has_streams
                            ? csifb_stream_decode(decoder, stream, payload, size, sent.bits, 1, decoded, entries)
                            : csifb_decode(decoder, payload, size, sent.bits, decoded, entries));
        printf("%d bits, cosine similarity %.3f\n", sent.bits, similarity(&info, h, decoded));
    }
}

static int is_model(const char *path)
{
    struct bytes file = read_file(path);
    return file.size >= 8 && memcmp(file.start, "CSIFBMDL", 8) == 0;
}

int main(int argc, char **argv)
{
    if (argc > 1 && is_model(argv[1])) {
        void *reporter = allocate(REPORTER_BYTES);
        for (int cell = 1; cell < argc; cell++) visit_cell(argv[cell], reporter);
    } else if (argc == 1 || argc == 3) {
        one_report(argc > 1 ? argv[1] : "encoder.tables", argc > 1 ? argv[2] : "decoder.tables");
    } else {
        fail("usage", "example cell.csifb [next.csifb ...], or example [encoder.tables decoder.tables]");
    }
    return 0;
}
