/* The UE's calls. */
#include <math.h>

#include "internal.h"

static int prepare(struct call *call, struct state *state, const struct stream *stream, struct input h,
                   size_t most_ue_antennas)
{
    if (!is_input_aligned(h)) return CSIFB_BAD_POINTER;
    int status = csifb_prepare(call, state, ENCODER, stream, h.entries, most_ue_antennas);
    if (!status) call->reports = csifb_as_floats(h, state->input);
    return status;
}

static int encode(struct state *state, const struct stream *stream, struct input h, size_t most_ue_antennas,
                  int bits, int rank, uint8_t *out, size_t out_bytes)
{
    struct call call = {.payloads = out, .payload_bytes = out_bytes, .bits = bits, .rank = rank};
    int status = out ? prepare(&call, state, stream, h, most_ue_antennas) : CSIFB_BAD_POINTER;
    return status ? status : csifb_kernel_encode(state->image->layout, state->words, &call);
}

/* A stream that was reset starts again with the state's model, if that is another. */
static int hand_over(struct stream *stream, const struct state *state)
{
    int status = check_side(state, ENCODER);
    if (status || (status = check_stream(stream, ENCODER))) return status;
    if (!stream->label.is_reset || csifb_is_of_model(&stream->label, state->image)) return CSIFB_OK;
    status = csifb_stream_init(stream, stream->label.capacity, state, stream->fields[FIELD_REFRESH]);
    return status ? status : csifb_stream_reset(stream); /* until a report succeeds */
}

static int encode_in_stream(struct state *state, struct stream *stream, struct input h, int bits, int rank,
                            uint8_t *out, size_t out_bytes)
{
    int status = hand_over(stream, state);
    if (!status) status = encode(state, stream, h, SIZE_MAX, bits, rank, out, out_bytes);
    if (!status) stream->label.is_reset = 0;
    return status;
}

static int choose_rank(struct state *state, struct input h, int bits, double snr_db, int max_rank, int *rank)
{
    struct call call = {.bits = bits, .rank = max_rank, .snr_db = snr_db};
    if (!is_aligned(rank, sizeof *rank)) return CSIFB_BAD_POINTER;
    int status = prepare(&call, state, &csifb_alone, h, SIZE_MAX);
    if (status) return status;
    if (!state->image->max_rank) return CSIFB_BAD_RANK;
    if (isnan(snr_db)) return CSIFB_NOT_FINITE;
    int result = csifb_kernel_choose_rank(state->image->layout, state->words, &call);
    if (result > 0) return result;
    *rank = -result;
    return CSIFB_OK;
}

#define DEFINE_CALLS(suffix, part, format)                                                                   \
    int csifb_encode##suffix(void *state, const part *h, size_t entries, int bits, uint8_t *out,             \
                             size_t out_bytes)                                                               \
    {                                                                                                        \
        return encode(state, &csifb_alone, (struct input){format, h, entries}, 1, bits, 1, out, out_bytes);  \
    }                                                                                                        \
    int csifb_encode_ranked##suffix(void *state, const part *h, size_t entries, int bits, int rank,          \
                                    uint8_t *out, size_t out_bytes)                                          \
    {                                                                                                        \
        struct input input = {format, h, entries};                                                           \
        return encode(state, &csifb_alone, input, SIZE_MAX, bits, rank, out, out_bytes);                     \
    }                                                                                                        \
    int csifb_stream_encode##suffix(void *state, void *stream, const part *h, size_t entries, int bits,      \
                                    int rank, uint8_t *out, size_t out_bytes)                                \
    {                                                                                                        \
        struct input input = {format, h, entries};                                                           \
        return encode_in_stream(state, stream, input, bits, rank, out, out_bytes);                           \
    }                                                                                                        \
    int csifb_choose_rank##suffix(void *state, const part *h, size_t entries, int bits, double snr_db,       \
                                  int max_rank, int *rank)                                                   \
    {                                                                                                        \
        return choose_rank(state, (struct input){format, h, entries}, bits, snr_db, max_rank, rank);         \
    }

DEFINE_CALLS(, float, FLOAT)
DEFINE_CALLS(_i16, int16_t, INT16)
DEFINE_CALLS(_bf16, uint16_t, BFLOAT16)
