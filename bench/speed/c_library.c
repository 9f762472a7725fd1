/* One side of the library, timed and on a measured stack. c_library.py builds and runs it:
 * as the encoder, with -DPREDICTOR as the encoder behind a predictor, or with -DDECODER. */
#define _DEFAULT_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#include "csifb.h"

enum mode { FLOAT, INT16, BFLOAT16, STREAM, RANK, PREDICT, WHOLE_JOB };
enum { SNR_DB = 10, MOST_RANK = 4, MOST_SUBBANDS = 275 };
enum { STACK_BYTES = 1 << 20, PAINT = 0xA5, MOST_CALLS = 1 << 20, HUGE_PAGE = 1 << 21 };

static size_t count, entries, image_bytes, input_bytes, state_bytes, stream_bytes, predictor_bytes;
static int bits, rank, mode;
static const char *image, *inputs;
static void *state, *stream, *predictor, *out;

static const char *map(const char *path, size_t *bytes)
{
    int file = open(path, O_RDONLY);
    *bytes = lseek(file, 0, SEEK_END);
    return mmap(NULL, *bytes, PROT_READ, MAP_SHARED, file, 0);
}

static void check(int status)
{
    if (status) exit(fprintf(stderr, "%s\n", csifb_status_text(status)) != 0);
}

#ifdef PREDICTOR
static float *future;
static void *reporter;

static void start_predictor(void)
{
    struct csifb_info info;
    check(csifb_image_info(image, image_bytes, &info));
    int ue_antennas = entries / (info.antennas * info.subcarriers);
    predictor_bytes = csifb_predictor_bytes(state, ue_antennas);
    if (!predictor) predictor = aligned_alloc(CSIFB_ALIGNMENT, predictor_bytes), future = malloc(8 * entries);
    check(csifb_predictor_init(predictor, predictor_bytes, state, ue_antennas, 1));
    size_t reporter_bytes = csifb_reporter_bytes(state, ue_antennas, 1, 1);
    if (!reporter) reporter = aligned_alloc(CSIFB_ALIGNMENT, reporter_bytes);
    check(csifb_reporter_init(reporter, reporter_bytes, state, ue_antennas, 1, 1));
}

static int whole_job(const float *h, size_t size)
{
    static float sinr_db[MOST_SUBBANDS * CSIFB_MAX_RANK];
    struct csifb_request request = {bits, 0, SNR_DB, 0};
    struct csifb_report report;
    return csifb_reporter_report(state, reporter, h, entries, &request, out, size, &report, sinr_db, MOST_SUBBANDS);
}
#endif

static int call(size_t turn)
{
    const void *input = inputs + turn % count * (input_bytes / count);
    size_t size = CSIFB_PAYLOAD_BYTES(bits);
#ifdef DECODER
    if (mode == STREAM) return csifb_stream_decode(state, stream, input, size, bits, rank, out, entries);
    return csifb_decode_ranked(state, input, size, bits, rank, out, entries);
#else
    switch (mode) {
    case FLOAT: return csifb_encode_ranked(state, input, entries, bits, rank, out, size);
    case INT16: return csifb_encode_ranked_i16(state, input, entries, bits, rank, out, size);
    case BFLOAT16: return csifb_encode_ranked_bf16(state, input, entries, bits, rank, out, size);
    case STREAM: return csifb_stream_encode(state, stream, input, entries, bits, rank, out, size);
#ifdef PREDICTOR
    case PREDICT: return csifb_predictor_update(state, predictor, input, entries, future);
    case WHOLE_JOB: return whole_job(input, size);
#endif
    default: return csifb_choose_rank(state, input, entries, bits, SNR_DB, MOST_RANK, out);
    }
#endif
}

static void start(void)
{
    check(csifb_init(state, state_bytes, image, image_bytes));
    stream_bytes = csifb_stream_bytes(state);
    if (stream_bytes) check(csifb_stream_init(stream, stream_bytes, state, 0));
#ifdef PREDICTOR
    start_predictor();
#endif
}

static void call_on_every_input(void)
{
    start();
    for (size_t turn = 0; turn < count; turn++) check(call(turn));
}

static size_t deepest_stack(void)
{
    unsigned char *stack = memset(malloc(STACK_BYTES), PAINT, STACK_BYTES);
    ucontext_t caller, painted;
    getcontext(&painted);
    painted.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    painted.uc_link = &caller;
    makecontext(&painted, call_on_every_input, 0);
    swapcontext(&caller, &painted);
    size_t untouched = 0;
    while (stack[untouched] == PAINT) untouched++;
    return STACK_BYTES - untouched;
}

static long long nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* Prints the time of the first result, four sizes as in `Run`, and each call's nanoseconds. */
int main(int argc, char **argv)
{
    if (argc != 9) return fputs("image inputs count entries bits rank mode nanoseconds\n", stderr), 2;
    image = map(argv[1], &image_bytes), inputs = map(argv[2], &input_bytes);
    count = atol(argv[3]), entries = atol(argv[4]);
    bits = atoi(argv[5]), rank = atoi(argv[6]), mode = atoi(argv[7]);
    state_bytes = csifb_state_bytes(image, image_bytes);
    state = aligned_alloc(CSIFB_ALIGNMENT, state_bytes);
    stream = aligned_alloc(CSIFB_ALIGNMENT, state_bytes); /* which is more than enough */
    out = malloc(8 * entries + CSIFB_PAYLOAD_BYTES(bits));
    start();
    check(call(0));
    long long first = nanoseconds();
    printf("%lld %zu %zu %zu %zu\n", first, state_bytes, stream_bytes, predictor_bytes, deepest_stack());

    /* NumPy asks for huge pages, so the inputs get them here too. */
    size_t room = (input_bytes / HUGE_PAGE + 1) * HUGE_PAGE;
    char *copy = aligned_alloc(HUGE_PAGE, room);
    madvise(copy, room, MADV_HUGEPAGE);
    inputs = memcpy(copy, inputs, input_bytes);

    static long long times[MOST_CALLS];
    size_t turns = 0;
    long long now, stop = nanoseconds() + atoll(argv[8]);
    while (turns < MOST_CALLS && (now = nanoseconds()) < stop) {
        check(call(turns));
        times[turns++] = nanoseconds() - now;
    }
    for (size_t turn = 0; turn < turns; turn++) printf("%lld\n", times[turn]);
    return 0;
}
