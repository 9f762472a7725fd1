/* The UE's calls. */
#include <math.h>

#include "internal.h"

struct input {
    enum { FLOAT, INT16, BFLOAT16 } format;
    const void *parts;
    size_t entries, most_ue_antennas;
};

FOR_TARGET static void from_int16(const int16_t *restrict parts, size_t count, float *restrict out)
{
    for (size_t index = 0; index < count; index++) out[index] = parts[index];
}

FOR_TARGET static void from_bfloat16(const uint16_t *restrict parts, size_t count, uint32_t *restrict out)
{
    for (size_t index = 0; index < count; index++) out[index] = (uint32_t)parts[index] << 16;
}

static int prepare(struct call *call, struct state *state, const struct stream *stream, struct input h)
{
    if (!is_aligned(h.parts, h.format == FLOAT ? 4 : 2)) return CSIFB_BAD_POINTER;
    int status = csifb_prepare(call, state, ENCODER, stream, h.entries, h.most_ue_antennas);
    if (status) return status;
    if (h.format == INT16) from_int16(h.parts, 2 * h.entries, state->input);
    if (h.format == BFLOAT16) from_bfloat16(h.parts, 2 * h.entries, (uint32_t *)state->input);
    call->reports = h.format == FLOAT ? h.parts : state->input;
    return CSIFB_OK;
}

static int encode(struct state *state, const struct stream *stream, struct input h, int bits, int rank,
                  uint8_t *out, size_t out_bytes)
{
    struct call call = {.payloads = out, .payload_bytes = out_bytes, .bits = bits, .rank = rank};
    int status = out ? prepare(&call, state, stream, h) : CSIFB_BAD_POINTER;
    return status ? status : csifb_kernel_encode(state->image->layout, state->words, &call);
}

static int choose_rank(struct state *state, struct input h, int bits, double snr_db, int max_rank, int *rank)
{
    struct call call = {.bits = bits, .rank = max_rank, .snr_db = snr_db};
    int status = is_aligned(rank, sizeof *rank) ? prepare(&call, state, &csifb_alone, h) : CSIFB_BAD_POINTER;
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
        return encode(state, &csifb_alone, (struct input){format, h, entries, 1}, bits, 1, out, out_bytes);  \
    }                                                                                                        \
    int csifb_encode_ranked##suffix(void *state, const part *h, size_t entries, int bits, int rank,          \
                                    uint8_t *out, size_t out_bytes)                                          \
    {                                                                                                        \
        struct input input = {format, h, entries, SIZE_MAX};                                                 \
        return encode(state, &csifb_alone, input, bits, rank, out, out_bytes);                               \
    }                                                                                                        \
    int csifb_stream_encode##suffix(void *state, void *stream, const part *h, size_t entries, int bits,      \
                                    int rank, uint8_t *out, size_t out_bytes)                                \
    {                                                                                                        \
        struct input input = {format, h, entries, SIZE_MAX};                                                 \
        return encode(state, stream, input, bits, rank, out, out_bytes);                                     \
    }                                                                                                        \
    int csifb_choose_rank##suffix(void *state, const part *h, size_t entries, int bits, double snr_db,       \
                                  int max_rank, int *rank)                                                   \
    {                                                                                                        \
        struct input input = {format, h, entries, SIZE_MAX};                                                 \
        return choose_rank(state, input, bits, snr_db, max_rank, rank);                                      \
    }

DEFINE_CALLS(, float, FLOAT)
DEFINE_CALLS(_i16, int16_t, INT16)
DEFINE_CALLS(_bf16, uint16_t, BFLOAT16)
