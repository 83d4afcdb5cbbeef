/* Joins a waveform to the pipeline, and watches the input: gaps, changes of format, bad samples,
 * clipping, and whether the calibration still holds. */
#ifndef CORE_PIPELINE_RECEIVER_H
#define CORE_PIPELINE_RECEIVER_H

#include "calibration/validity.h"
#include "pipeline.h"

typedef struct {
    bool locked;
    uint64_t n_samples, lost_samples, n_gaps;
    double cfo_hz, clock_ppm;
    double front_cpu_s; /* only counted after receiver_time_front */
    calibration_state calibration;
    char waiting_for[sizeof(fade_error)]; /* what the last failed search looked for */
} receiver_status;

/* How a block came. */
typedef struct {
    uint64_t tuning_id; /* changes whenever the radio's phases may have; 0 when unknown */
    double arrival_s;
    bool new_stream; /* its sample_index has nothing to do with the last block's */
} block_origin;

typedef struct receiver receiver;

receiver *receiver_create(settings *config, run_mode mode, const sink *to, fade_error *err);
void receiver_destroy(receiver *r); /* accepts NULL */
/* The source's own geometry, which the configuration's overrides. */
void receiver_describe(receiver *r, const fade_stream *described);
/* Where the blocks from now on are received; NaN when unknown. */
void receiver_locate(receiver *r, double latitude_deg, double longitude_deg);
/* Samples or channel state. After an error it ignores blocks until their format changes. `from`
 * may be NULL. */
fade_status receiver_push(receiver *r, const fade_block *given, const block_origin *from,
                          fade_error *err);
/* Uses up the samples that are left; the next block starts afresh. */
fade_status receiver_pause(receiver *r, fade_error *err);
/* The same, and gives the summaries. */
fade_status receiver_finish(receiver *r, fade_error *err);

/* Applies a new configuration with the least disturbance. When it fails, nothing has changed. */
fade_status receiver_configure(receiver *r, settings *config, char *changes, size_t size,
                               fade_error *err);
/* Reads the calibration file again if it has changed. */
void receiver_renew_calibration(receiver *r);
/* For a through calibration: a waveform then leaves in the filters that it would guess at. */
void receiver_keep_filters(receiver *r);
/* A failed search is then not followed by trying the usual mistakes. */
void receiver_spare_remedies(receiver *r);
void receiver_time_front(receiver *r);

pipeline *receiver_pipeline(receiver *r);
const receiver_status *receiver_state(const receiver *r);
const samples *receiver_samples(const receiver *r); /* n_rx is 0 before the first block of them */

#endif
