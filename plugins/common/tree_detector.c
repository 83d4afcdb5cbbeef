#include "tree_detector.h"
#include "data_map.h"

#include <math.h>
#include <string.h>

/* Enough to find the best vector nearly always. It is fixed, so that the noise that is measured
 * does not depend on the user's choice. */
enum { PROBE_SURVIVORS = 16 };

typedef struct {
    fade_arena arena;
    const fade_layout *layout;
    data_map map;
    mimo_noise meter;
    tree *tree, *probe;
} search;

void tree_detector_destroy(void *state)
{
    search *s = state;
    if (s) {
        fade_arena_free(&s->arena);
    }
}

static fade_status prepare(search *s, size_t survivors, double noise_power, fade_error *err)
{
    const fade_layout *layout = s->layout;
    if (layout->spreading != FADE_SPREAD_NONE) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "each symbol is spread over many subcarriers, which a search of one "
                              "at a time cannot undo; use the detector %s",
                              layout->spreading == FADE_SPREAD_DFT ? "mmse" : "rake");
    }
    fade_status status = data_map_init(&s->map, layout, &s->arena, err);
    if (status == FADE_OK) {
        status = mimo_noise_init(&s->meter, layout, noise_power, err);
    }
    if (status != FADE_OK) {
        return status;
    }
    if (s->map.count != layout->n_data) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the layout has %zu data elements for %zu data symbols", s->map.count,
                              layout->n_data);
    }
    s->tree = tree_create(layout->modulation, layout->n_tx, survivors, &s->arena);
    s->probe = tree_create(layout->modulation, layout->n_tx, PROBE_SURVIVORS, &s->arena);
    return s->tree && s->probe
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu survivors", survivors);
}

void *tree_detector_create(const fade_layout *layout, size_t survivors, double noise_power,
                           fade_error *err)
{
    fade_arena arena = {0};
    search *s = fade_arena_alloc(&arena, 1, sizeof *s);
    if (!s) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a detector");
        return NULL;
    }
    s->arena = arena;
    s->layout = layout;
    if (prepare(s, survivors, noise_power, err) != FADE_OK) {
        tree_detector_destroy(s);
        return NULL;
    }
    return s;
}

static double precision_of(const frame_powers *powers)
{
    return powers->signal_lin > 0 ? 1 / powers->noise_lin : 0;
}

/* The best vector is never further than the one sent, so its distance bounds the noise from below.
 * The worst is left out, so that one wild element does not set the noise of the frame. */
static void check_against_decisions(search *s, const fade_frame *frame, const fade_cf *channel,
                                    frame_powers *powers)
{
    const size_t n = s->map.count < NOISE_SAMPLES ? s->map.count : NOISE_SAMPLES;
    double sum = 0, worst = 0;
    for (size_t i = 0; i < n; i++) {
        const size_t element = s->map.index[noise_sample_place(i, n, s->map.count)];
        sorted_qr r;
        sorted_qr_factorise(s->layout, channel, frame->received, element, precision_of(powers), &r);
        const double distance = tree_search(s->probe, &r);
        sum += fmin(distance, worst);
        worst = fmax(distance, worst);
    }
    const double n_values = (double)(n * s->layout->n_rx);
    noise_raise(powers, sum / n_values, n_values);
}

fade_status tree_detector_detect(void *state, const fade_frame *frame, const fade_estimate *channel,
                                 fade_detection *out, fade_error *err)
{
    search *s = state;
    frame_powers powers;
    const fade_status status = mimo_noise_measure(&s->meter, frame, channel, &powers, err);
    if (status != FADE_OK) {
        return status;
    }
    if (isnan(s->meter.given_lin)) {
        check_against_decisions(s, frame, channel->channel, &powers);
    }
    noise_report(&powers, out);
    if (!out->llr) {
        return FADE_OK;
    }
    const size_t element_bits = (size_t)s->layout->n_tx * s->layout->modulation;
    const double precision = precision_of(&powers);
    if (precision == 0) {
        memset(out->llr, 0, s->map.count * element_bits * sizeof *out->llr);
        return FADE_OK;
    }
    double dropped = 0;
    for (size_t i = 0; i < s->map.count; i++) {
        sorted_qr r;
        sorted_qr_factorise(s->layout, channel->channel, frame->received, s->map.index[i],
                            precision, &r);
        tree_search(s->tree, &r);
        dropped += tree_soft_bits(s->tree, &r, out->llr + i * element_bits);
    }
    out->figures[1] = dropped / (double)s->map.count;
    return FADE_OK;
}
