/* One report, from the UE to the base station.
 *
 *     cc example.c libcsifb.a -lm -o example
 *     ./example encoder.tables decoder.tables
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "csifb.h"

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
    static char *blocks[8];
    static int count;
    char *block = blocks[count++] = (char *)malloc(bytes + CSIFB_ALIGNMENT);
    if (!block) fail("malloc", "out of memory");
    return block + (CSIFB_ALIGNMENT - (uintptr_t)block % CSIFB_ALIGNMENT);
}

/* Reads an image, and returns a state for it. */
static void *start(const char *path, struct csifb_info *info)
{
    FILE *file = fopen(path, "rb");
    long size = file && fgetc(file) != EOF && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    if (size < 0) fail(path, "cannot read it: name the two files of tables, or run this in their folder");
    void *image = allocate((size_t)size);
    rewind(file);
    size_t image_bytes = fread(image, 1, (size_t)size, file);
    fclose(file);

    check(path, csifb_image_info(image, image_bytes, info));
    size_t state_bytes = csifb_state_bytes(image, image_bytes);
    void *state = allocate(state_bytes);
    check(path, csifb_init(state, state_bytes, image, image_bytes));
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

int main(int argc, char **argv)
{
    if (argc != 1 && argc != 3) fail("usage", "example [encoder.tables decoder.tables]");
    struct csifb_info ue, bs;
    void *encoder = start(argc > 1 ? argv[1] : "encoder.tables", &ue);
    void *decoder = start(argc > 1 ? argv[2] : "decoder.tables", &bs);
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
    return 0;
}
