/* Least squares at the pilots, then straight lines: along frequency within each pilot set, and
 * along time between the sets. Past the outermost pilots the nearest value is held, since
 * extrapolating would amplify the noise. */
#include "interpolate.h"

#include <fadescope/pilots.h>
#include <fadescope/plugin.h>

#include <math.h>

typedef struct {
    fade_arena arena;
    const fade_layout *layout;
    fade_pilots *pilots;
    line_plan *plans[FADE_MAX_TX];
    fade_cf *rows; /* two of them */
} ls;

static void plan_line(const fade_layout *layout, const fade_pilot_set *set, line_plan *plan)
{
    const double *f = layout->freqs_hz;
    for (uint32_t k = 0, i = 0; k < layout->n_subcarriers; k++) {
        i += i + 2 < set->count && set->subcarriers[i + 1] <= k;
        const double low = f[set->subcarriers[i]];
        const double share = set->count > 1 ? (f[k] - low) / (f[set->subcarriers[i + 1]] - low) : 0;
        plan->n_segments = i + 1;
        plan->ends[i] = k + 1;
        plan->share[k] = (float)fmax(0, fmin(share, 1));
    }
}

static void destroy(void *state)
{
    ls *e = state;
    fade_pilots_destroy(e->pilots);
    fade_arena_free(&e->arena);
}

static void *create(const void *config, const fade_context *context, fade_error *err)
{
    (void)config;
    const fade_layout *layout = context->layout;
    fade_arena arena = {0};
    ls *e = fade_arena_alloc(&arena, 1, sizeof *e);
    if (!e) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory");
        return NULL;
    }
    *e = (ls){.arena = arena, .layout = layout, .pilots = fade_pilots_create(layout, err)};
    e->rows =
        fade_arena_alloc(&e->arena, 2 * ((size_t)layout->n_subcarriers + SPILL), sizeof *e->rows);
    for (uint32_t tx = 0; e->pilots && tx < layout->n_tx; tx++) {
        uint32_t n_sets = 0;
        const fade_pilot_set *sets = fade_pilots_sets(e->pilots, tx, &n_sets);
        e->plans[tx] = fade_arena_alloc(&e->arena, n_sets, sizeof(line_plan));
        for (uint32_t i = 0; i < n_sets && !e->arena.failed; i++) {
            line_plan *plan = &e->plans[tx][i];
            plan->ends = fade_arena_alloc(&e->arena, sets[i].count, sizeof *plan->ends);
            plan->share =
                fade_arena_alloc(&e->arena, layout->n_subcarriers + SPILL, sizeof *plan->share);
            if (!e->arena.failed) {
                plan_line(layout, &sets[i], plan);
            }
        }
    }
    if (e->arena.failed) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory");
    }
    if (!e->pilots || e->arena.failed) {
        destroy(e);
        return NULL;
    }
    return e;
}

static void estimate_link(ls *e, const fade_frame *frame, uint32_t tx, size_t rx, fade_cf *out)
{
    const size_t width = e->layout->n_subcarriers, stride = width + SPILL;
    uint32_t n_sets = 0, ready = 0;
    const fade_pilot_set *sets = fade_pilots_sets(e->pilots, tx, &n_sets);
    for (uint32_t symbol = 0, early = 0; symbol < e->layout->n_symbols; symbol++) {
        const double time_s = frame->times_s[symbol];
        while (early + 2 < n_sets && sets[early + 1].time_s < time_s) {
            early++;
        }
        const uint32_t late = early + (n_sets > 1);
        for (ready = ready > early ? ready : early; ready <= late; ready++) {
            interpolate_across(sets[ready].values + rx * sets[ready].count, sets[ready].count > 1,
                               &e->plans[tx][ready], e->rows + ready % 2 * stride);
        }
        const double span_s = sets[late].time_s - sets[early].time_s;
        const double share = span_s > 0 ? (time_s - sets[early].time_s) / span_s : 0.5;
        interpolate_between((const float *)(e->rows + early % 2 * stride),
                            (const float *)(e->rows + late % 2 * stride),
                            (float)fmax(0, fmin(share, 1)), (float *)(out + symbol * width),
                            2 * width);
    }
}

static fade_status estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    (void)err;
    ls *e = state;
    const fade_layout *l = e->layout;
    fade_pilots_run(e->pilots, frame);
    out->noise_power_lin = fade_pilots_noise(e->pilots);
    out->has = out->wanted & FADE_HAS_CHANNEL;
    for (size_t link = 0; out->has && link < (size_t)l->n_tx * l->n_rx; link++) {
        estimate_link(e, frame, (uint32_t)(link / l->n_rx), link % l->n_rx,
                      out->channel + link * l->n_symbols * l->n_subcarriers);
    }
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "ls",
    .help = "Least squares at the pilots with linear interpolation: the baseline",
    .parts = FADE_HAS_CHANNEL,
    .traits = FADE_READS_ONLY_PILOTS,
    .create = create,
    .destroy = destroy,
    .estimate = estimate,
};
