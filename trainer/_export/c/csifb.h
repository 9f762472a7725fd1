/* csifb: a codec for channel state feedback in FDD massive MIMO. Written by `csifb export`.
 *
 * The caller owns all memory. No call allocates, waits, does I/O or touches a global.
 *
 *   image      One side's tables for one model, from csifb_load or from `csifb export`. It is only read, so
 *              it may be mapped from a file or linked in, and any number of states may share it.
 *   state      Scratch for one call at a time: give each thread its own. It points into its image and
 *              into itself, so both must stay where they are. There is nothing to release.
 *   stream     What one side remembers of one UE's reports. It works with any state of the same side
 *              and model, one call at a time, and it may be copied or moved.
 *   predictor  What one UE remembers of its channel estimates. It works with any encoder's state of the
 *              same model, one call at a time, and it may be copied or moved.
 *   reporter   One UE's stream and predictor, for the call that does its whole job. It is used like them.
 *
 * All five must be aligned to CSIFB_ALIGNMENT bytes. No two buffers of a call may overlap, unless its
 * comment says so.
 *
 * To copy or move a stream or a predictor, take all the bytes that its init call was given. It goes on in
 * the library for any target. A library of another csifb version refuses it: initialise it again.
 *
 * After a change of cell, call csifb_stream_reset and csifb_predictor_reset, and go on with the new cell's
 * state. If that has another model, they adopt it, and keep their `refresh`, `ue_antennas` and `ahead`. So
 * give their init calls enough bytes for the largest model, or that next call returns CSIFB_TOO_SMALL. They
 * stay reset until a call succeeds. The new base station starts a stream of its own.
 *
 * An image is a build product, not a stored format: keep the model, and load or export it again for each
 * new library. It is trusted like the library itself. Its checksum finds accidents, not forgeries.
 * Models, channels and payloads need no trust: any content is safe.
 *
 * A channel is [antenna][subcarrier], with real and imaginary parts interleaved, at any scale.
 * `entries` counts complex entries. The calls that end in _i16 take 16-bit integers, and those that
 * end in _bf16 take bfloat16, the high half of a float. Neither `bits` nor `rank` is in the payload:
 * they travel beside it.
 */
#ifndef CSIFB_H
#define CSIFB_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CSIFB_VERSION "@VERSION@"
#define CSIFB_ALIGNMENT 64
#define CSIFB_PAYLOAD_BYTES(bits) (((size_t)(bits) + 7) / 8)

/* What the calls return. A call that refuses leaves its output, stream and predictor as they were. */
enum csifb_status {
    CSIFB_OK = 0,
    CSIFB_BAD_SHAPE = 1,    /* `entries` or `ue_antennas` does not suit the model, rank or predictor */
    CSIFB_BAD_LENGTH = 2,   /* `bits` is outside the model's range, or under 24 for each layer */
    CSIFB_BAD_BUFFER = 3,   /* `out_bytes` is too small, or `payload_bytes` is not the payload's size */
    CSIFB_NOT_FINITE = 4,   /* the channel holds NaN or infinity, or `snr_db` is NaN */
    CSIFB_ALL_ZERO = 5,     /* the channel has no direction to report */
    CSIFB_BAD_RANK = 6,     /* the model, or the number of UE antennas, does not allow this rank */
    CSIFB_OUT_OF_STEP = 7,  /* a loss since the last intra report: `out` is the best estimate so far */
    CSIFB_NO_ESTIMATE = 8,  /* the same, but there is no estimate yet */
    CSIFB_BAD_TARGET = 9,   /* `max_error` is neither 0 nor between 0 and 1 */
    CSIFB_NO_SNR = 10,      /* a rank is to be chosen, and `snr_db` is NaN */

    CSIFB_BAD_POINTER = 32, /* a pointer is null or misaligned */
    CSIFB_BAD_IMAGE = 33,   /* it is no image, is cut short or is damaged */
    CSIFB_OTHER_BUILD = 34, /* the image is for another version of csifb or another target */
    CSIFB_TOO_SMALL = 35,   /* the memory for an image, a state, a stream or a predictor is too small */
    CSIFB_BAD_STATE = 36,   /* the state is not initialised, has been moved, or is the other side's */
    CSIFB_BAD_STREAM = 37,  /* the stream is not initialised, or is another side's, model's or version's */
    CSIFB_NO_STREAMS = 38,  /* the model has no streams: they take the adaptive codec */
    CSIFB_INTERNAL = 39,    /* a fault in csifb: report it, and initialise the stream or predictor again */
    CSIFB_BAD_PROCESSOR = 40, /* this processor or its system lacks instructions that the library uses */
    CSIFB_BAD_PREDICTOR = 41, /* the predictor is not initialised, or is another model's or version's */
    CSIFB_BAD_AHEAD = 42,     /* `ahead` is not a number from 0 to 4 */
    CSIFB_BAD_REPORTER = 43,  /* the reporter is not initialised, or is another model's or version's */
    CSIFB_BAD_MODEL = 44      /* it is no model, is damaged, or needs a newer csifb */
};

/* A line of constant text for any status. */
const char *csifb_status_text(int status);

/* ---- Images and states ---- */

struct csifb_info {
    int is_decoder;
    int nx, ny;             /* the panel; the antenna index is x * ny + y */
    int antennas, subcarriers;
    int min_bits, max_bits;
    int subband;            /* subcarriers that share a precoder, or 0 if whole channels are reported */
    int max_rank;           /* of a precoder model, or 0 */
    int max_ue_antennas;
    int has_streams;
    char fingerprint[33];   /* of the model, as `csifb inspect` prints it; both sides must agree */
};

/* Checks a whole image, and describes its model. `image_bytes` is the exact size of the file. */
int csifb_image_info(const void *image, size_t image_bytes, struct csifb_info *info);

/* The size of a state for this image, a multiple of CSIFB_ALIGNMENT. It is 0 if the image is refused,
 * and csifb_image_info says why. */
size_t csifb_state_bytes(const void *image, size_t image_bytes);

/* Checks the processor and a whole image, and makes an encoder's or a decoder's state from it. Only a
 * call with such a state, or with a predictor that it started, uses the target's instructions without
 * that check, so all else is safe on an older processor. */
int csifb_init(void *state, size_t state_bytes, const void *image, size_t image_bytes);

/* ---- Loading a model ----
 * `model` is the bytes of a .csifb file, of any codec and format version, at any alignment. They must not
 * change during a call. Each of these calls checks the processor and the whole file, on up to 32 KB of stack. */

/* Describes a model. `is_decoder` is 0. */
int csifb_model_info(const void *model, size_t model_bytes, struct csifb_info *info);

/* The memory that csifb_load needs, work space included, as a multiple of CSIFB_ALIGNMENT. It bounds the
 * time of loading too. It is 0 if the model is refused, and csifb_model_info says why. */
size_t csifb_load_bytes(const void *model, size_t model_bytes, int is_decoder);

/* Builds one side's image in the first `*image_bytes` of `memory`, which is aligned and may hold anything.
 * The rest of it and the model are then free again, and the image may be moved until csifb_init is called.
 * Only this call finds that a `pca` model's components are not independent. It has then overwritten `memory`,
 * which any other refusal leaves as it was. */
int csifb_load(void *memory, size_t memory_bytes, const void *model, size_t model_bytes, int is_decoder,
               size_t *image_bytes);

/* ---- Separate reports ---- */

/* Writes the CSIFB_PAYLOAD_BYTES(bits) bytes of feedback for one channel to the start of `out`. */
int csifb_encode(void *state, const float *h, size_t entries, int bits, uint8_t *out, size_t out_bytes);
int csifb_encode_i16(void *state, const int16_t *h, size_t entries, int bits, uint8_t *out, size_t out_bytes);
int csifb_encode_bf16(void *state, const uint16_t *h, size_t entries, int bits, uint8_t *out,
                      size_t out_bytes);

/* Writes the channel, on the scale of a mean entry power of 1. */
int csifb_decode(void *state, const uint8_t *payload, size_t payload_bytes, int bits, float *out,
                 size_t entries);

/* ---- Ranks ----
 * For a precoder model `h` is [ue_antenna][antenna][subcarrier], and `entries` tells the number of UE
 * antennas. Any other model takes one UE antenna and a rank of 1. */

/* Writes the feedback for the `rank` strongest layers. */
int csifb_encode_ranked(void *state, const float *h, size_t entries, int bits, int rank, uint8_t *out,
                        size_t out_bytes);
int csifb_encode_ranked_i16(void *state, const int16_t *h, size_t entries, int bits, int rank, uint8_t *out,
                            size_t out_bytes);
int csifb_encode_ranked_bf16(void *state, const uint16_t *h, size_t entries, int bits, int rank,
                             uint8_t *out, size_t out_bytes);

/* Writes [layer][antenna][subcarrier]: orthogonal layers at unit entry power, the strongest first.
 * The base station transmits on their conjugates. */
int csifb_decode_ranked(void *state, const uint8_t *payload, size_t payload_bytes, int bits, int rank,
                        float *out, size_t entries);

/* Sets `rank` to the one, up to `max_rank` and fitting in `bits`, that should give the most throughput.
 * `snr_db` is the total transmit power over the noise, for a channel with a mean entry power of 1.
 * It takes an encoder's state and a precoder model. */
int csifb_choose_rank(void *state, const float *h, size_t entries, int bits, double snr_db, int max_rank,
                      int *rank);
int csifb_choose_rank_i16(void *state, const int16_t *h, size_t entries, int bits, double snr_db,
                          int max_rank, int *rank);
int csifb_choose_rank_bf16(void *state, const uint16_t *h, size_t entries, int bits, double snr_db,
                           int max_rank, int *rank);

/* ---- Streams ----
 * Each report is coded against the last, so each UE takes a stream on each side. Only a stream can
 * read a stream's payloads.
 *
 * With a model of format version 3 or later, as training writes it, a stream carries on through lost reports
 * and heals by itself, so `refresh` should be 0. With a version 2 model the decoder holds its last good
 * estimate from a loss until an intra report arrives, so that model needs a `refresh`. */

/* The size of a stream for this state, a multiple of CSIFB_ALIGNMENT. It is 0 if the state is refused
 * or the model has no streams. */
size_t csifb_stream_bytes(const void *state);

/* Starts a stream on the state's side. An encoder's makes every `refresh`th report intra, unless
 * that is 0. A decoder's ignores it. */
int csifb_stream_init(void *stream, size_t stream_bytes, const void *state, unsigned refresh);

/* As csifb_encode_ranked. */
int csifb_stream_encode(void *state, void *stream, const float *h, size_t entries, int bits, int rank,
                        uint8_t *out, size_t out_bytes);
int csifb_stream_encode_i16(void *state, void *stream, const int16_t *h, size_t entries, int bits, int rank,
                            uint8_t *out, size_t out_bytes);
int csifb_stream_encode_bf16(void *state, void *stream, const uint16_t *h, size_t entries, int bits, int rank,
                             uint8_t *out, size_t out_bytes);

/* As csifb_decode_ranked. It may also return CSIFB_OUT_OF_STEP, which is no refusal: use `out`, and go on
 * passing every report that arrives. With CSIFB_NO_ESTIMATE, `out` is not written. */
int csifb_stream_decode(void *state, void *stream, const uint8_t *payload, size_t payload_bytes, int bits,
                        int rank, float *out, size_t entries);

/* For an encoder's stream: the next report is intra, and may be for another model that has streams. */
int csifb_stream_reset(void *stream);

/* For a decoder's stream: a report failed its CRC or did not arrive. */
int csifb_stream_lost(void *stream);

/* Not a status: 1 if a decoder's stream is in step, otherwise 0. It is 0 at the start, after
 * csifb_stream_lost, and once a report shows that an intra one was missed. It stays 0 until an intra report
 * arrives, even if the estimate has healed meanwhile. */
int csifb_stream_in_step(const void *stream);

/* ---- Prediction ----
 * A predictor takes one UE's channel estimates, which must come at equal intervals, and gives the channel
 * for the time at which the report will be used. It takes an encoder's state, of any model. */

/* The size of a predictor for this state, a multiple of CSIFB_ALIGNMENT. It is 0 if the state is refused
 * or `ue_antennas` is not from 1 to 8. */
size_t csifb_predictor_bytes(const void *state, int ue_antennas);

/* Starts a predictor that looks `ahead` intervals past the newest estimate. That is any number from 0 to 4,
 * and 0 only removes noise. */
int csifb_predictor_init(void *predictor, size_t predictor_bytes, const void *state, int ue_antennas,
                         double ahead);

/* Takes the newest estimate, and writes the prediction, which continues that estimate's scale, common phase
 * and timing. Both are [ue_antenna][antenna][subcarrier], with `entries` complex entries. If `h` holds
 * floats, `out` may be `h`. After CSIFB_NOT_FINITE or CSIFB_ALL_ZERO, call csifb_predictor_skip. */
int csifb_predictor_update(void *state, void *predictor, const float *h, size_t entries, float *out);
int csifb_predictor_update_i16(void *state, void *predictor, const int16_t *h, size_t entries, float *out);
int csifb_predictor_update_bf16(void *state, void *predictor, const uint16_t *h, size_t entries, float *out);

/* An estimate is missing. */
int csifb_predictor_skip(void *predictor);

/* Forgets all estimates, as after a change of cell. The next update may be for another model. */
int csifb_predictor_reset(void *predictor);

/* ---- A UE's whole job ----
 * A reporter predicts, chooses the rank and the length, encodes, and tells the report's error and SINR.
 * It takes an encoder's state, of any model. The base station decodes as usual, in a stream if the
 * reporter has one. */

#define CSIFB_MAX_RANK 4
#define CSIFB_NO_PREDICTION (-1.0)

struct csifb_request {
    int bits;         /* the length, or with `max_error` the most that may be sent */
    int rank;         /* or 0 to choose it */
    double snr_db;    /* as for csifb_choose_rank, or NAN if no rank is chosen and no SINR is wanted */
    double max_error; /* the report is as short as this error allows; 0 for the full length */
};

struct csifb_report {
    int bits, rank; /* they travel beside the payload, whose size is CSIFB_PAYLOAD_BYTES(bits) */
    double error;   /* 1 - SGCS of a precoder, or the NMSE of a whole channel as a ratio */
};

/* The size of a reporter with these settings, a multiple of CSIFB_ALIGNMENT. It is 0 if csifb_reporter_init
 * would refuse them. */
size_t csifb_reporter_bytes(const void *state, int ue_antennas, double ahead, int is_stream);

/* `ue_antennas` is 1 for whole channels. `ahead` is a predictor's, or CSIFB_NO_PREDICTION. */
int csifb_reporter_init(void *reporter, size_t reporter_bytes, const void *state, int ue_antennas,
                        double ahead, int is_stream);

/* Takes the newest estimate, and writes the payload to `out`, which must hold the request's `bits`.
 * With a precoder model and an `snr_db`, it also writes each layer's SINR to `sinr_db`, as
 * [subband][CSIFB_MAX_RANK], unless `subbands` is 0. That counts its rows. */
int csifb_reporter_report(void *state, void *reporter, const float *h, size_t entries,
                          const struct csifb_request *request, uint8_t *out, size_t out_bytes,
                          struct csifb_report *report, float *sinr_db, size_t subbands);
int csifb_reporter_report_i16(void *state, void *reporter, const int16_t *h, size_t entries,
                              const struct csifb_request *request, uint8_t *out, size_t out_bytes,
                              struct csifb_report *report, float *sinr_db, size_t subbands);
int csifb_reporter_report_bf16(void *state, void *reporter, const uint16_t *h, size_t entries,
                               const struct csifb_request *request, uint8_t *out, size_t out_bytes,
                               struct csifb_report *report, float *sinr_db, size_t subbands);

/* An estimate is missing, and so is its report. */
int csifb_reporter_skip(void *reporter);

/* Forgets all estimates, as after a change of cell. The next report is intra, and may be for another model. */
int csifb_reporter_reset(void *reporter);

#ifdef __cplusplus
}
#endif

#endif
