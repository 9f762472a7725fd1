/* The channel predictor's calls. */
#include <string.h>

#include "internal.h"

/* It holds no address, so that it may be moved. The values follow the history, on a line of their own. */
struct predictor {
    struct label label;
    uint64_t ue_antennas;
    struct predictor_sizes sizes;
    double fields[PREDICTOR_FIELD_COUNT];
    _Alignas(CSIFB_ALIGNMENT) uint32_t history[];
};

/* `PredictorMemory` in csifb_kernel/_prediction/state.py, where an array is its address and its length. */
struct memory {
    double *fields;
    size_t num_fields;
    uint32_t *history;
    size_t history_size;
    float *values;
    size_t num_values;
};

/* `Update` in entries.py. */
struct update {
    struct memory memory;
    size_t ue_antennas, antennas, subcarriers;
    const float *h;
    size_t h_entries;
    float *out;
    size_t out_entries;
};

int64_t csifb_kernel_update_predictor(const uint64_t *grid, const struct update *update);
int64_t csifb_kernel_skip_estimate(const struct memory *memory);
int64_t csifb_kernel_reset_predictor(const struct memory *memory);

static size_t values_at(struct predictor_sizes sizes)
{
    return round_up(sizeof(struct predictor) + sizes.history * sizeof(uint32_t));
}

static struct memory memory_of(struct predictor *predictor)
{
    return (struct memory){
        .fields = predictor->fields,
        .num_fields = PREDICTOR_FIELD_COUNT,
        .history = predictor->history,
        .history_size = predictor->sizes.history,
        .values = (float *)((char *)predictor + values_at(predictor->sizes)),
        .num_values = predictor->sizes.values,
    };
}

static int check_predictor(const struct predictor *predictor)
{
    if (!is_aligned(predictor, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    return predictor->label.mark == PREDICTOR_MARK ? CSIFB_OK : CSIFB_BAD_PREDICTOR;
}

size_t csifb_predictor_bytes(const void *memory, int ue_antennas)
{
    const struct state *state = memory;
    if (check_side(state, ENCODER) || ue_antennas < 1 || ue_antennas > MAX_UE_ANTENNAS) return 0;
    struct predictor_sizes sizes = state->image->predictor_sizes[ue_antennas - 1];
    return values_at(sizes) + round_up(sizes.values * 2 * sizeof(float));
}

int csifb_predictor_init(void *memory, size_t predictor_bytes, const void *state_memory, int ue_antennas,
                         double ahead)
{
    struct predictor *predictor = memory;
    const struct state *state = state_memory;
    size_t size = csifb_predictor_bytes(state, ue_antennas);
    if (!size) return check_side(state, ENCODER) ? check_side(state, ENCODER) : CSIFB_BAD_SHAPE;
    if (!is_aligned(predictor, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    if (predictor_bytes < size) return CSIFB_TOO_SMALL;
    if (!(ahead >= 0 && ahead <= MOST_AHEAD)) return CSIFB_BAD_AHEAD; /* NaN too */
    memset(predictor, 0, size);
    predictor->label = (struct label){.mark = PREDICTOR_MARK, .capacity = predictor_bytes};
    memcpy(predictor->label.fingerprint, state->image->fingerprint, sizeof predictor->label.fingerprint);
    predictor->ue_antennas = ue_antennas;
    predictor->sizes = state->image->predictor_sizes[ue_antennas - 1];
    predictor->fields[PREDICTOR_FIELD_AHEAD] = ahead;
    return CSIFB_OK;
}

/* A predictor that was reset starts again with the state's model, if that is another. */
static int hand_over(struct predictor *predictor, const struct state *state)
{
    if (csifb_is_of_model(&predictor->label, state->image)) return CSIFB_OK;
    if (!predictor->label.is_reset) return CSIFB_BAD_PREDICTOR;
    int status = csifb_predictor_init(predictor, predictor->label.capacity, state, predictor->ue_antennas,
                                      predictor->fields[PREDICTOR_FIELD_AHEAD]);
    return status ? status : csifb_predictor_reset(predictor); /* until an update succeeds */
}

int csifb_predict(const struct state *state, void *memory, struct input h, float *out)
{
    struct predictor *predictor = memory;
    if (!is_input_aligned(h) || !is_aligned(out, sizeof *out)) return CSIFB_BAD_POINTER;
    int status = check_side(state, ENCODER);
    if (status || (status = check_predictor(predictor))) return status;
    if ((status = hand_over(predictor, state))) return status;
    const struct image *image = state->image;
    struct update call = {
        .memory = memory_of(predictor),
        .ue_antennas = predictor->ue_antennas,
        .antennas = image->nx * image->ny,
        .subcarriers = image->subcarriers,
        .h_entries = h.entries,
        .out = out,
        .out_entries = h.entries,
    };
    if (h.entries != call.ue_antennas * call.antennas * call.subcarriers) return CSIFB_BAD_SHAPE;
    call.h = csifb_as_floats(h, call.memory.values); /* they start with a spare buffer */
    status = csifb_kernel_update_predictor(state->words + image->grid_at, &call);
    if (!status) predictor->label.is_reset = 0;
    return status;
}

int csifb_predictor_update(void *state, void *predictor, const float *h, size_t entries, float *out)
{
    return csifb_predict(state, predictor, (struct input){FLOAT, h, entries}, out);
}

int csifb_predictor_update_i16(void *state, void *predictor, const int16_t *h, size_t entries, float *out)
{
    return csifb_predict(state, predictor, (struct input){INT16, h, entries}, out);
}

int csifb_predictor_update_bf16(void *state, void *predictor, const uint16_t *h, size_t entries, float *out)
{
    return csifb_predict(state, predictor, (struct input){BFLOAT16, h, entries}, out);
}

static int run_on_memory(int64_t (*change)(const struct memory *), struct predictor *predictor)
{
    int status = check_predictor(predictor);
    if (status) return status;
    struct memory memory = memory_of(predictor);
    return change(&memory);
}

int csifb_predictor_skip(void *predictor)
{
    return run_on_memory(csifb_kernel_skip_estimate, predictor);
}

int csifb_predictor_reset(void *memory)
{
    struct predictor *predictor = memory;
    int status = run_on_memory(csifb_kernel_reset_predictor, predictor);
    if (!status) predictor->label.is_reset = 1;
    return status;
}
