#include "scores.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { TALLY_FIELDS = sizeof(tally) / sizeof(double) };

void tally_add(tally *sum, const tally *more)
{
    double a[TALLY_FIELDS], b[TALLY_FIELDS];
    memcpy(a, sum, sizeof a);
    memcpy(b, more, sizeof b);
    for (size_t i = 0; i < TALLY_FIELDS; i++) {
        a[i] += b[i];
    }
    memcpy(sum, a, sizeof a);
}

static double ratio(double part, double whole)
{
    return whole > 0 ? part / whole : NAN;
}

void tally_figures(const tally *t, report *out)
{
    channel_figures *c = &out->channel;
    out->cfo_hz = ratio(t->cfo_hz, t->cfo_frames);
    out->clock_ppm = ratio(t->clock_ppm, t->clock_frames);
    c->doppler_spread_hz = sqrt(ratio(t->doppler_variance, t->doppler_frames));
    /* Where a Jakes spectrum of that spread has lost half its correlation: J0(1.521) = 0.5. */
    c->coherence_time_s = ratio(1.521, 2 * FADE_PI * M_SQRT2 * c->doppler_spread_hz);
    c->hidden_error_db = 10 * log10(ratio(t->hidden_error, t->hidden_power));
    out->detector = (detector_figures){
        .evm_percent = 100 * sqrt(ratio(t->symbol_error, t->symbols)),
        .raw_ber = ratio(t->raw_errors, t->raw_bits),
        .ber = t->bits > 0 ? t->bit_errors / t->bits : ratio(t->raw_errors, t->raw_bits),
        .bler = ratio(t->block_errors, t->blocks),
        .sinr_before_db = 10 * log10(ratio(t->sinr_before, t->before_frames)),
        .sinr_after_db = 10 * log10(ratio(t->sinr_after, t->after_frames)),
        .score = {sizeof(fade_payload_score), (uint64_t)t->raw_bits, (uint64_t)t->raw_errors,
                  (uint64_t)t->bits, (uint64_t)t->bit_errors, (uint64_t)t->blocks,
                  (uint64_t)t->block_errors}};
}

void score_hidden(const scene_facts *scene, const observed_frame *frame, const fade_cf *channel,
                  tally *t)
{
    const fade_layout *l = &scene->shape.layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    const fade_cf *pilots = frame->all_pilots;
    for (size_t i = 0; i < scene->n_hidden; i++) {
        const size_t at = scene->hidden[i];
        for (size_t rx = 0; rx < l->n_rx; rx++) {
            fade_cf error = frame->hidden[i * l->n_rx + rx];
            t->hidden_power += fade_power(error);
            for (size_t tx = 0; tx < l->n_tx; tx++) {
                error -= channel[(tx * l->n_rx + rx) * plane + at] * pilots[tx * plane + at];
            }
            t->hidden_error += fade_power(error);
        }
    }
}

static void score_symbols(const fade_layout *layout, const fade_cf *symbols, const uint8_t *bits,
                          tally *t)
{
    enum { BATCH = 256 };
    const size_t count = layout->n_data * layout->n_tx;
    for (size_t done = 0; done < count; done += BATCH) {
        const size_t n = count - done < BATCH ? count - done : BATCH;
        fade_cf errors[BATCH];
        if (bits) {
            fade_qam_map(layout->modulation, bits + done * layout->modulation, errors, n);
        }
        for (size_t i = 0; i < n; i++) {
            const fade_cf got = symbols[done + i];
            errors[i] = got - (bits ? errors[i] : fade_qam_nearest(layout->modulation, got));
        }
        t->symbol_error += fade_energy(errors, n);
    }
    t->symbols = (double)count;
}

void score_detection(fade_payload *payload, const fade_layout *layout, const observed_frame *frame,
                     const fade_detection *detection, int64_t *pattern_offset, tally *t)
{
    /* Once the pattern is found, counting says which frame of it this is, however bad the frame. */
    const int64_t tick = (int64_t)frame->facts.count;
    if (payload && *pattern_offset == INT64_MIN) {
        const int32_t found = fade_payload_find(payload, detection->llr);
        *pattern_offset = found < 0 ? INT64_MIN : found - tick;
    }
    const bool known = payload && *pattern_offset != INT64_MIN;
    const uint64_t place = known ? (uint64_t)(tick + *pattern_offset) % FADE_PAYLOAD_FRAMES : 0;
    if (known) {
        fade_payload_score score = {.struct_size = sizeof score};
        fade_payload_check(payload, place, detection->llr, &score);
        t->raw_bits = (double)score.raw_bits;
        t->raw_errors = (double)score.raw_errors;
        t->bits = (double)score.bits;
        t->bit_errors = (double)score.bit_errors;
        t->blocks = (double)score.blocks;
        t->block_errors = (double)score.block_errors;
    }
    if (detection->has_symbols) {
        score_symbols(layout, detection->symbols, known ? fade_payload_bits(payload, place) : NULL,
                      t);
    }
    t->before_frames = isfinite(detection->sinr_before_db);
    t->after_frames = isfinite(detection->sinr_after_db);
    t->sinr_before = t->before_frames > 0 ? pow(10, detection->sinr_before_db / 10) : 0;
    t->sinr_after = t->after_frames > 0 ? pow(10, detection->sinr_after_db / 10) : 0;
}
