/* Images, states and streams. */
#include <string.h>

#include "internal.h"

const char csifb_build[] = BUILD;
const struct stream csifb_alone = {0};

static int has_kernel(uint64_t layout)
{
    static const uint64_t layouts[] = {LAYOUTS};
    for (size_t index = 0; index < sizeof layouts / sizeof *layouts; index++)
        if (layouts[index] == layout) return 1;
    return 0;
}

static void add_up(const struct image *image, uint64_t sums[2])
{
    const uint32_t *words = (const uint32_t *)image;
    uint64_t sum = 0, sum_of_sums = 0;
    for (size_t index = offsetof(struct image, fingerprint) / 4; index < image->bytes / 4; index++)
        sum_of_sums += sum += words[index];
    sums[0] = sum;
    sums[1] = sum_of_sums;
}

static int is_whole(const struct image *image)
{
    uint64_t sums[2];
    add_up(image, sums);
    return sums[0] == image->sums[0] && sums[1] == image->sums[1];
}

void csifb_seal(struct image *image)
{
    memcpy(image->magic, "CSIFBIMG", sizeof image->magic);
    memcpy(image->build, csifb_build, sizeof image->build);
    add_up(image, image->sums);
}

static int check_image(const struct image *image, size_t bytes)
{
    if (!is_aligned(image, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    if (bytes < sizeof *image || memcmp(image->magic, "CSIFBIMG", 8)) return CSIFB_BAD_IMAGE;
    if (memcmp(image->build, csifb_build, sizeof image->build)) return CSIFB_OTHER_BUILD;
    if (image->bytes != bytes || !is_whole(image)) return CSIFB_BAD_IMAGE;
    return has_kernel(image->layout) ? CSIFB_OK : CSIFB_OTHER_BUILD;
}

static size_t scratch_at(const struct image *image)
{
    return round_up(sizeof(struct state) + image->num_words * sizeof(uint64_t));
}

static size_t state_size(const struct image *image)
{
    return scratch_at(image) + image->scratch_bytes;
}

void csifb_describe(const struct image *image, struct csifb_info *info)
{
    *info = (struct csifb_info){
        .is_decoder = image->side == DECODER,
        .nx = image->nx,
        .ny = image->ny,
        .antennas = image->nx * image->ny,
        .subcarriers = image->subcarriers,
        .min_bits = image->min_bits,
        .max_bits = image->max_bits,
        .subband = image->subband,
        .max_rank = image->max_rank,
        .max_ue_antennas = image->max_ue_antennas,
        .has_streams = image->memory_size > 0,
    };
    memcpy(info->fingerprint, image->fingerprint, sizeof image->fingerprint);
}

int csifb_image_info(const void *image, size_t image_bytes, struct csifb_info *info)
{
    int status = is_aligned(info, _Alignof(int)) ? check_image(image, image_bytes) : CSIFB_BAD_POINTER;
    if (!status) csifb_describe(image, info);
    return status;
}

size_t csifb_state_bytes(const void *image, size_t image_bytes)
{
    return check_image(image, image_bytes) ? 0 : state_size(image);
}

int csifb_init(void *memory, size_t state_bytes, const void *image_memory, size_t image_bytes)
{
    struct state *state = memory;
    const struct image *image = image_memory;
    int status = csifb_processor_suits() ? check_image(image, image_bytes) : CSIFB_BAD_PROCESSOR;
    if (status) return status;
    if (!is_aligned(state, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    if (state_bytes < state_size(image)) return CSIFB_TOO_SMALL;

    const uint8_t *kinds = (const uint8_t *)(image->words + image->num_words);
    const uintptr_t bases[] = {
        [IN_TABLES] = (uintptr_t)image + image->tables_at,
        [IN_SCRATCH] = (uintptr_t)state + scratch_at(image),
    };
    memset(state, 0, state_size(image));
    for (size_t index = 0; index < image->num_words; index++)
        state->words[index] = bases[kinds[index]] + image->words[index];
    state->input = (float *)(bases[IN_SCRATCH] + image->input_at);
    state->image = image;
    state->self = state;
    return CSIFB_OK;
}

size_t csifb_stream_bytes(const void *memory)
{
    const struct state *state = memory;
    if (check_state(state) || !state->image->memory_size) return 0;
    return round_up(sizeof(struct stream) + state->image->memory_size * 2 * sizeof(float));
}

int csifb_stream_init(void *memory, size_t stream_bytes, const void *state_memory, unsigned refresh)
{
    struct stream *stream = memory;
    const struct state *state = state_memory;
    size_t size = csifb_stream_bytes(state);
    if (!size) return check_state(state) ? check_state(state) : CSIFB_NO_STREAMS;
    if (!is_aligned(stream, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    if (stream_bytes < size) return CSIFB_TOO_SMALL;
    memset(stream, 0, size);
    stream->label = (struct label){.mark = STREAM_MARK(state->image->side), .capacity = stream_bytes};
    memcpy(stream->label.fingerprint, state->image->fingerprint, sizeof stream->label.fingerprint);
    stream->fields[FIELD_REFRESH] = refresh;
    return CSIFB_OK;
}

static int fall_out_of_step(struct stream *stream, enum side side)
{
    int status = check_stream(stream, side);
    if (!status) stream->fields[FIELD_IN_STEP] = 0;
    return status;
}

int csifb_stream_reset(void *memory)
{
    struct stream *stream = memory;
    int status = fall_out_of_step(stream, ENCODER);
    if (!status) stream->label.is_reset = 1;
    return status;
}

int csifb_stream_lost(void *stream)
{
    return fall_out_of_step(stream, DECODER);
}

int csifb_stream_in_step(const void *memory)
{
    const struct stream *stream = memory;
    return !check_stream(stream, DECODER) && stream->fields[FIELD_IN_STEP];
}

int csifb_is_of_model(const struct label *label, const struct image *image)
{
    return !memcmp(label->fingerprint, image->fingerprint, sizeof image->fingerprint);
}

int csifb_prepare(struct call *call, const struct state *state, enum side side, const struct stream *stream,
                  size_t entries, size_t most_layers)
{
    int status = check_side(state, side);
    if (status) return status;
    const struct image *image = state->image;
    if (stream != &csifb_alone) {
        if ((status = check_stream(stream, side))) return status;
        if (!csifb_is_of_model(&stream->label, image)) return CSIFB_BAD_STREAM;
        call->num_coefficients = image->memory_size;
    }
    call->fields = stream->fields;
    call->num_fields = FIELD_COUNT;
    call->coefficients = stream->coefficients;
    call->num_reports = call->num_payloads = 1;
    call->antennas = image->nx * image->ny;
    call->subcarriers = image->subcarriers;
    call->layers = entries / (call->antennas * call->subcarriers);
    if (call->layers > most_layers || call->layers > image->max_ue_antennas) return CSIFB_BAD_SHAPE;
    return call->layers * call->antennas * call->subcarriers == entries ? CSIFB_OK : CSIFB_BAD_SHAPE;
}

const char *csifb_status_text(int status)
{
    /* Arrays, since a table of pointers would be data that the loader writes to. */
    static const char lines[][96] = {
        [CSIFB_OK] = "done",
        [CSIFB_BAD_SHAPE] =
            "the number of entries or of UE antennas does not suit the model, rank or predictor",
        [CSIFB_BAD_LENGTH] = "the number of bits is outside the model's range, or too few for the rank",
        [CSIFB_BAD_BUFFER] = "the payload's buffer has the wrong size for this number of bits",
        [CSIFB_NOT_FINITE] = "the input holds NaN or infinity",
        [CSIFB_ALL_ZERO] = "the channel is all zero",
        [CSIFB_BAD_RANK] = "the model, or the number of UE antennas, does not allow this rank",
        [CSIFB_OUT_OF_STEP] = "an earlier report was lost, so this is the best estimate so far",
        [CSIFB_NO_ESTIMATE] = "this inter report needs an earlier one, and there is no estimate yet",
        [CSIFB_BAD_TARGET] = "max_error must be 0, for none, or a number between 0 and 1",
        [CSIFB_NO_SNR] = "choosing a rank needs the link's SNR: give snr_db, or a rank",
        [CSIFB_BAD_POINTER] =
            "a pointer is null or misaligned: align images, states, streams and predictors to 64 bytes",
        [CSIFB_BAD_IMAGE] = "this is no image, or it is cut short or damaged: copy or export it again",
        [CSIFB_OTHER_BUILD] = "the image is for another csifb version or target: export it with its library",
        [CSIFB_TOO_SMALL] =
            "the memory is too small: ask the call whose name ends in _bytes, such as csifb_state_bytes",
        [CSIFB_BAD_STATE] = "the state is not initialised, has been moved, or is the other side's",
        [CSIFB_BAD_STREAM] =
            "the stream is not initialised, or is another side's, model's or csifb version's",
        [CSIFB_NO_STREAMS] = "the model has no streams: train a new one with the adaptive codec",
        [CSIFB_INTERNAL] = "a fault in csifb: report it",
        [CSIFB_BAD_PREDICTOR] = "the predictor is not initialised, or is another model's or csifb version's",
        [CSIFB_BAD_REPORTER] = "the reporter is not initialised, or is another model's or csifb version's",
        [CSIFB_BAD_MODEL] = "this is no model, or it is damaged, or it needs a newer csifb: ask `csifb inspect`",
        [CSIFB_BAD_AHEAD] = "ahead must be a number of intervals from 0 to 4",
    };
    if (status == CSIFB_BAD_PROCESSOR)
        return "this processor or its system lacks instructions: the library needs " NEEDS
               ". Export it on this machine, or for a --target that this one has";
    int is_known = (size_t)status < sizeof lines / sizeof *lines && lines[status][0];
    return is_known ? lines[status] : "no such status";
}
