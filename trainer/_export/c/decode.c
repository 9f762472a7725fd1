/* The base station's calls. */
#include "internal.h"

static int decode(struct state *state, const struct stream *stream, const uint8_t *payload,
                  size_t payload_bytes, int bits, int rank, float *out, size_t entries)
{
    struct call call = {
        .reports = out, .payloads = payload, .payload_bytes = payload_bytes, .bits = bits, .rank = rank};
    if (!payload || !is_aligned(out, sizeof *out)) return CSIFB_BAD_POINTER;
    int status = csifb_prepare(&call, state, DECODER, stream, entries, SIZE_MAX);
    return status ? status : csifb_kernel_decode(state->image->layout, state->words, &call);
}

int csifb_decode(void *state, const uint8_t *payload, size_t payload_bytes, int bits, float *out,
                 size_t entries)
{
    return decode(state, &csifb_alone, payload, payload_bytes, bits, 1, out, entries);
}

int csifb_decode_ranked(void *state, const uint8_t *payload, size_t payload_bytes, int bits, int rank,
                        float *out, size_t entries)
{
    return decode(state, &csifb_alone, payload, payload_bytes, bits, rank, out, entries);
}

int csifb_stream_decode(void *state, void *stream, const uint8_t *payload, size_t payload_bytes, int bits,
                        int rank, float *out, size_t entries)
{
    return decode(state, stream, payload, payload_bytes, bits, rank, out, entries);
}
