/* What the entry layer shares. library.py defines the macros that no file here does, such as BUILD
 * and FIELD_COUNT. This layer is compiled for the oldest processor of its architecture. */
#pragma GCC visibility push(default)
#include "csifb.h"
#pragma GCC visibility pop

enum side { ENCODER, DECODER };
enum word_kind { NUMBER, IN_TABLES, IN_SCRATCH };

/* The lengths of a predictor's two arrays. */
struct predictor_sizes {
    uint64_t history, values;
};

/* As image.py and loader.py write it. The words are the kernels' struct, with an offset for each address.
 * A byte for each word's kind follows them, and then the tables. */
struct image {
    char magic[8], build[32];
    uint64_t bytes, sums[2]; /* the sums cover all that follows */
    char fingerprint[32];
    uint64_t side, nx, ny, subcarriers, subband, min_bits, max_bits, max_rank, max_ue_antennas, memory_size;
    uint64_t layout, num_words;
    uint64_t grid_at; /* in an encoder's image, the word at which the predictor's struct starts */
    uint64_t tables_at, scratch_bytes, input_at;
    struct predictor_sizes predictor_sizes[MAX_UE_ANTENNAS]; /* from one UE antenna up */
    uint64_t words[];
};

/* The scratch follows the words. */
struct state {
    const struct state *self;
    const struct image *image;
    float *input;
    uint64_t words[];
};

/* The start of a stream, a predictor or a reporter. Each version of csifb has other marks, as it may lay out the rest
 * in another way. All targets of one version agree. */
struct label {
    uint64_t mark;
    char fingerprint[32];
    uint64_t capacity; /* the bytes that the caller gave */
    uint64_t is_reset; /* and not used since, so it may change its model */
};

#define STREAM_MARK(side) (VERSION_MARK + (side))
#define PREDICTOR_MARK (VERSION_MARK + 2)
#define REPORTER_MARK (VERSION_MARK + 3)

struct stream {
    struct label label;
    int64_t fields[FIELD_COUNT];
    _Alignas(CSIFB_ALIGNMENT) float coefficients[];
};

/* `Call` in entries.py, where an array is its address and its shape. */
struct call {
    const int64_t *fields;
    size_t num_fields;
    const float *coefficients;
    size_t num_coefficients;
    const float *reports;
    size_t num_reports, layers, antennas, subcarriers;
    const uint8_t *payloads;
    size_t num_payloads, payload_bytes;
    int64_t bits, rank;
    double snr_db, max_error;
    float *sinr_db;
    size_t sinr_rows, sinr_columns;
    double *outcome;
    size_t outcome_size;
};

/* A channel as the caller gave it. */
struct input {
    enum { FLOAT, INT16, BFLOAT16 } format;
    const void *parts;
    size_t entries;
};

typedef int64_t kernel(uint64_t layout, const uint64_t *words, const struct call *call);
kernel csifb_kernel_encode, csifb_kernel_decode, csifb_kernel_choose_rank, csifb_kernel_check_report,
    csifb_kernel_report;

int csifb_processor_suits(void);

/* For an image whose `bytes` is set: gives it the magic, this build and its sums. */
void csifb_seal(struct image *image);

void csifb_describe(const struct image *image, struct csifb_info *info);

/* The first 16 bytes of the SHA-256, as hex digits. */
void csifb_fingerprint(const uint8_t *data, size_t size, char out[32]);

/* For a loop that runs only with a state from csifb_init, and so may use the target's instructions. */
#ifdef __x86_64__
#define FOR_TARGET __attribute__((noinline, target(EXTENSIONS)))
#else
#define FOR_TARGET
#endif

static inline size_t round_up(size_t bytes)
{
    return (bytes + CSIFB_ALIGNMENT - 1) / CSIFB_ALIGNMENT * CSIFB_ALIGNMENT;
}

static inline int is_aligned(const void *pointer, size_t alignment)
{
    return pointer && (uintptr_t)pointer % alignment == 0;
}

static inline int is_input_aligned(struct input h)
{
    return is_aligned(h.parts, h.format == FLOAT ? sizeof(float) : sizeof(uint16_t));
}

static inline int check_state(const struct state *state)
{
    if (!is_aligned(state, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    return state->self == state ? CSIFB_OK : CSIFB_BAD_STATE;
}

static inline int check_side(const struct state *state, enum side side)
{
    int status = check_state(state);
    return status ? status : state->image->side == side ? CSIFB_OK : CSIFB_BAD_STATE;
}

static inline int check_stream(const struct stream *stream, enum side side)
{
    if (!is_aligned(stream, CSIFB_ALIGNMENT)) return CSIFB_BAD_POINTER;
    return stream->label.mark == STREAM_MARK(side) ? CSIFB_OK : CSIFB_BAD_STREAM;
}

int csifb_is_of_model(const struct label *label, const struct image *image);

/* The channel itself if it holds floats, or else `spare` with its conversion. */
const float *csifb_as_floats(struct input h, float *spare);

int csifb_predict(const struct state *state, void *predictor, struct input h, float *out);

/* In the place of a stream, for a separate report. */
extern const struct stream csifb_alone;

/* Checks what a kernel cannot, and fills in the call's shape and memory. A layer is a UE antenna too. */
int csifb_prepare(struct call *call, const struct state *state, enum side side, const struct stream *stream,
                  size_t entries, size_t most_layers);
