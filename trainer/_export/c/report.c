/* The reporter's calls. */
#include <string.h>

#include "internal.h"

struct settings {
    int ue_antennas, is_stream;
    double ahead;
};

/* It holds no address, so that it may be moved. Any stream comes first, and then any predictor. */
struct reporter {
    struct label label;
    struct settings settings;
    size_t stream_bytes;
    _Alignas(CSIFB_ALIGNMENT) char parts[];
};

static int predicts(struct settings settings)
{
    return settings.ahead != CSIFB_NO_PREDICTION;
}

static void *predictor_of(struct reporter *reporter)
{
    return reporter->parts + reporter->stream_bytes;
}

static int check_settings(const struct state *state, struct settings settings)
{
    int status = check_side(state, ENCODER);
    if (status) return status;
    if (settings.ue_antennas < 1 || (uint64_t)settings.ue_antennas > state->image->max_ue_antennas)
        return CSIFB_BAD_SHAPE;
    if (predicts(settings) && !(settings.ahead >= 0 && settings.ahead <= MOST_AHEAD)) return CSIFB_BAD_AHEAD;
    return settings.is_stream && !state->image->memory_size ? CSIFB_NO_STREAMS : CSIFB_OK;
}

static int check_reporter(const struct reporter *reporter)
{
    if (!is_aligned(reporter, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    return reporter->label.mark == REPORTER_MARK ? CSIFB_OK : CSIFB_BAD_REPORTER;
}

size_t csifb_reporter_bytes(const void *state, int ue_antennas, double ahead, int is_stream)
{
    struct settings settings = {ue_antennas, is_stream, ahead};
    if (check_settings(state, settings)) return 0;
    return sizeof(struct reporter) + (is_stream ? csifb_stream_bytes(state) : 0) +
           (predicts(settings) ? csifb_predictor_bytes(state, ue_antennas) : 0);
}

int csifb_reporter_init(void *memory, size_t reporter_bytes, const void *state_memory, int ue_antennas,
                        double ahead, int is_stream)
{
    struct reporter *reporter = memory;
    const struct state *state = state_memory;
    struct settings settings = {ue_antennas, is_stream, ahead};
    int status = check_settings(state, settings);
    if (status) return status;
    if (!is_aligned(reporter, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    if (reporter_bytes < csifb_reporter_bytes(state, ue_antennas, ahead, is_stream)) return CSIFB_TOO_SMALL;

    reporter->label = (struct label){.mark = REPORTER_MARK, .capacity = reporter_bytes};
    memcpy(reporter->label.fingerprint, state->image->fingerprint, sizeof reporter->label.fingerprint);
    reporter->settings = settings;
    reporter->stream_bytes = is_stream ? csifb_stream_bytes(state) : 0;
    if (is_stream) status = csifb_stream_init(reporter->parts, reporter->stream_bytes, state, 0);
    if (status || !predicts(settings)) return status;
    size_t predictor_bytes = csifb_predictor_bytes(state, ue_antennas);
    return csifb_predictor_init(predictor_of(reporter), predictor_bytes, state, ue_antennas, ahead);
}

/* A reporter that was reset starts again with the state's model, if that is another. */
static int hand_over(struct reporter *reporter, const struct state *state)
{
    int status = check_side(state, ENCODER);
    if (status || (status = check_reporter(reporter))) return status;
    if (csifb_is_of_model(&reporter->label, state->image)) return CSIFB_OK;
    if (!reporter->label.is_reset) return CSIFB_BAD_REPORTER;
    struct settings kept = reporter->settings;
    status = csifb_reporter_init(reporter, reporter->label.capacity, state, kept.ue_antennas, kept.ahead,
                                 kept.is_stream);
    return status ? status : csifb_reporter_reset(reporter); /* until a report succeeds */
}

static int run(struct state *state, struct reporter *reporter, struct input h,
               const struct csifb_request *request, uint8_t *out, size_t out_bytes,
               struct csifb_report *report, float *sinr_db, size_t subbands)
{
    if (!is_input_aligned(h) || !out || !is_aligned(request, _Alignof(struct csifb_request)) ||
        !is_aligned(report, _Alignof(struct csifb_report)) || (subbands && !is_aligned(sinr_db, sizeof(float))))
        return CSIFB_BAD_POINTER;
    int status = hand_over(reporter, state);
    if (status) return status;

    double outcome[3];
    struct call call = {
        .payloads = out,
        .payload_bytes = out_bytes,
        .bits = request->bits,
        .rank = request->rank,
        .snr_db = request->snr_db,
        .max_error = request->max_error,
        .sinr_db = sinr_db,
        .sinr_rows = subbands,
        .sinr_columns = CSIFB_MAX_RANK,
        .outcome = outcome,
        .outcome_size = 3,
    };
    const struct stream *stream = reporter->settings.is_stream ? (struct stream *)reporter->parts : &csifb_alone;
    if ((status = csifb_prepare(&call, state, ENCODER, stream, h.entries, SIZE_MAX))) return status;
    if (call.layers != (size_t)reporter->settings.ue_antennas) return CSIFB_BAD_SHAPE;
    if ((status = csifb_kernel_check_report(state->image->layout, state->words, &call))) return status;
    if (predicts(reporter->settings)) {
        if ((status = csifb_predict(state, predictor_of(reporter), h, state->input))) return status;
        h = (struct input){FLOAT, state->input, h.entries};
    }
    call.reports = csifb_as_floats(h, state->input);
    if ((status = csifb_kernel_report(state->image->layout, state->words, &call))) return status;
    *report = (struct csifb_report){.bits = (int)outcome[0], .rank = (int)outcome[1], .error = outcome[2]};
    reporter->label.is_reset = 0;
    return CSIFB_OK;
}

#define DEFINE_REPORT(suffix, part, format)                                                                  \
    int csifb_reporter_report##suffix(void *state, void *reporter, const part *h, size_t entries,            \
                                      const struct csifb_request *request, uint8_t *out, size_t out_bytes,   \
                                      struct csifb_report *report, float *sinr_db, size_t subbands)          \
    {                                                                                                        \
        struct input input = {format, h, entries};                                                           \
        return run(state, reporter, input, request, out, out_bytes, report, sinr_db, subbands);              \
    }

DEFINE_REPORT(, float, FLOAT)
DEFINE_REPORT(_i16, int16_t, INT16)
DEFINE_REPORT(_bf16, uint16_t, BFLOAT16)

int csifb_reporter_skip(void *memory)
{
    struct reporter *reporter = memory;
    int status = check_reporter(reporter);
    return status || !predicts(reporter->settings) ? status : csifb_predictor_skip(predictor_of(reporter));
}

int csifb_reporter_reset(void *memory)
{
    struct reporter *reporter = memory;
    int status = check_reporter(reporter);
    if (status) return status;
    reporter->label.is_reset = 1;
    if (reporter->settings.is_stream) status = csifb_stream_reset(reporter->parts);
    return status || !predicts(reporter->settings) ? status : csifb_predictor_reset(predictor_of(reporter));
}
