/* From the bytes of a model to an image. The kernels parse, check and build; this gives them their memory. */
#include <string.h>

#include "internal.h"

enum room { CHECKS, TABLES, WORK, SHARED, OWN, NUM_ROOMS };

/* Where the kernels take the two kinds of scratch to lie. No program's own memory is there. */
#define OWN_AT ((uint64_t)1 << 61)
#define SHARED_AT ((uint64_t)1 << 62)

struct array {
    const void *start;
    uint64_t length;
};

/* `Load` in loader.py. */
struct load {
    struct array model;
    int64_t is_decoder;
    struct array stack;
    struct array tops;
    uint64_t num_stages;
    struct array facts, sizes, memory, words, is_address, shared, own;
};

/* Either returns 0, or refuses the model. */
int64_t csifb_kernel_check_model(const struct load *call);
int64_t csifb_kernel_load_model(const struct load *call);

struct job {
    const void *model;
    size_t model_bytes;
    int is_decoder;
    uint64_t work_at, bytes; /* of the memory */
    uint64_t tops[NUM_ROOMS][NUM_STAGES];
    uint8_t is_address[MOST_WORDS];
};

/* The kernel writes the image's facts, and if it loads, all that follows them. */
static int run(int64_t (*kernel)(const struct load *), struct job *job, struct image *image)
{
    _Alignas(CSIFB_ALIGNMENT) uint8_t stack[CHECK_BYTES] = {0};
    struct load call = {
        .model = {job->model, job->model_bytes},
        .is_decoder = job->is_decoder != 0,
        .stack = {stack, sizeof stack},
        .tops = {memset(job->tops, 0, sizeof job->tops), NUM_ROOMS},
        .num_stages = NUM_STAGES,
        .facts = {&image->side, (sizeof *image - offsetof(struct image, side)) / sizeof image->side},
        .sizes = {&job->work_at, 2},
        .memory = {image, job->bytes},
        .words = {image->words, MOST_WORDS},
        .is_address = {job->is_address, MOST_WORDS},
        .shared = {(const void *)SHARED_AT, OWN_AT},
        .own = {(const void *)OWN_AT, OWN_AT},
    };
    return kernel(&call) ? CSIFB_BAD_MODEL : CSIFB_OK;
}

static int check(struct job *job, struct image *head)
{
    if (!job->model) return CSIFB_BAD_POINTER;
    if (job->model_bytes > INT64_MAX / 8) return CSIFB_BAD_MODEL;
    return csifb_processor_suits() ? run(csifb_kernel_check_model, job, head) : CSIFB_BAD_PROCESSOR;
}

int csifb_model_info(const void *model, size_t model_bytes, struct csifb_info *info)
{
    struct job job = {.model = model, .model_bytes = model_bytes};
    struct image head;
    int status = is_aligned(info, _Alignof(int)) ? check(&job, &head) : CSIFB_BAD_POINTER;
    if (status) return status;
    csifb_fingerprint(model, model_bytes, head.fingerprint);
    csifb_describe(&head, info);
    return CSIFB_OK;
}

size_t csifb_load_bytes(const void *model, size_t model_bytes, int is_decoder)
{
    struct job job = {.model = model, .model_bytes = model_bytes, .is_decoder = is_decoder};
    struct image head;
    return check(&job, &head) ? 0 : job.bytes;
}

/* Turns an address into an offset, and returns its kind. In a state the shared scratch follows the other. */
static enum word_kind relocate(uint64_t *word, const struct job *job, const struct image *image)
{
    if (*word < OWN_AT || *word >= SHARED_AT + OWN_AT) {
        *word -= (uintptr_t)image + image->tables_at;
        return IN_TABLES;
    }
    *word = *word < SHARED_AT ? *word - OWN_AT : *word - SHARED_AT + job->tops[OWN][0];
    return IN_SCRATCH;
}

int csifb_load(void *memory, size_t memory_bytes, const void *model, size_t model_bytes, int is_decoder,
               size_t *image_bytes)
{
    struct job job = {.model = model, .model_bytes = model_bytes, .is_decoder = is_decoder};
    struct image head, *image = memory;
    if (!is_aligned(memory, CSIFB_ALIGNMENT) || !is_aligned(image_bytes, _Alignof(size_t)))
        return CSIFB_BAD_POINTER;
    int status = check(&job, &head);
    if (status) return status;
    if (memory_bytes < job.bytes) return CSIFB_TOO_SMALL;

    memset(memory, 0, job.work_at);
    memcpy(&image->side, &head.side, offsetof(struct image, layout) - offsetof(struct image, side));
    if ((status = run(csifb_kernel_load_model, &job, image))) return status;
    uint8_t *kinds = (uint8_t *)(image->words + image->num_words);
    for (size_t index = 0; index < image->num_words; index++)
        kinds[index] = job.is_address[index] ? relocate(&image->words[index], &job, image) : NUMBER;
    if (!is_decoder) relocate(&image->input_at, &job, image);
    csifb_fingerprint(model, model_bytes, image->fingerprint);
    *image_bytes = image->bytes = image->tables_at + job.tops[TABLES][0];
    csifb_seal(image);
    return CSIFB_OK;
}
