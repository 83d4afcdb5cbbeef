#include "pilot_check.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* Prime to the lengths of pilot sequences, so that it visits all their frames. */
enum { STRIDE = 7, FIRST_FRAMES = 8, LEAST_WINDOW = 4 * STRIDE };

/* Past these, K rests on a difference of under 1% of the moments. */
#define LEAST_K_DB (-10.0)
#define MOST_K_DB 30.0

static void allocate_moments(power_moments *m, size_t links, fade_arena *arena)
{
    m->second = fade_arena_alloc(arena, links, sizeof(double));
    m->fourth = fade_arena_alloc(arena, links, sizeof(double));
}

void pilot_check_open(pilot_check *c, const fade_layout *layout, prefix_loss prefix,
                      size_t window_frames, fade_arena *arena)
{
    const size_t frames = window_frames > LEAST_WINDOW ? window_frames : LEAST_WINDOW;
    fade_error err = {0};
    *c = (pilot_check){.layout = layout,
                       .window_frames = fmax((double)frames / STRIDE, FIRST_FRAMES)};
    c->pilots = layout->n_tx ? fade_pilots_create(layout, &err) : NULL;
    c->profiler = c->pilots ? fade_profiler_create(layout, c->pilots, &err) : NULL;
    arena->failed = arena->failed || err.code == FADE_ERR_NOMEM;
    if (c->pilots) {
        allocate_moments(&c->window, (size_t)layout->n_tx * layout->n_rx, arena);
        allocate_moments(&c->run, (size_t)layout->n_tx * layout->n_rx, arena);
    }
    if (c->profiler) {
        profile_store_init(&c->store, fade_profiler_last(c->profiler), layout->n_tx, layout->n_rx,
                           frames, arena);
        profile_bins_init(&c->bins, &c->store, prefix, arena);
    }
}

void pilot_check_close(pilot_check *c)
{
    fade_profiler_destroy(c->profiler);
    fade_pilots_destroy(c->pilots);
}

/* Of one link in the antenna's fullest set, less the noise's part. Weak pilots count for less. */
static void measure_link(const fade_pilot_set *set, size_t rx, double noise, double *second,
                         double *fourth)
{
    double sum = 0, sum2 = 0, sum4 = 0;
#pragma omp simd reduction(+ : sum, sum2, sum4)
    for (size_t i = 0; i < set->count; i++) {
        const double weight = set->weights[i];
        const double power = weight * fade_power(set->values[rx * set->count + i]);
        sum += weight * weight;
        sum2 += weight * (power - noise);
        sum4 += power * power - 4 * noise * power + 2 * noise * noise;
    }
    *second = sum2 / sum;
    *fourth = sum4 / sum;
}

static void add_moments(pilot_check *c, double noise, bool to_run)
{
    const fade_layout *l = c->layout;
    const double keep = c->window.frames + 1 > c->window_frames ? 1 - 1 / c->window_frames : 1;
    for (uint32_t tx = 0; tx < l->n_tx; tx++) {
        uint32_t n_sets = 0;
        const fade_pilot_set *sets = fade_pilots_sets(c->pilots, tx, &n_sets), *fullest = sets;
        for (const fade_pilot_set *set = sets; set < sets + n_sets; set++) {
            fullest = set->count > fullest->count ? set : fullest;
        }
        for (size_t rx = 0, link = (size_t)tx * l->n_rx; rx < l->n_rx; rx++, link++) {
            double second = 0, fourth = 0;
            measure_link(fullest, rx, noise, &second, &fourth);
            c->window.second[link] = keep * c->window.second[link] + second;
            c->window.fourth[link] = keep * c->window.fourth[link] + fourth;
            c->run.second[link] += to_run ? second : 0;
            c->run.fourth[link] += to_run ? fourth : 0;
        }
    }
    c->window.frames = keep * c->window.frames + 1;
    c->run.frames += to_run;
}

void pilot_check_add(pilot_check *c, const fade_frame *frame, size_t class_index,
                     double noise_power_lin, bool to_run)
{
    const uint64_t count = c->n_offered++;
    if (!c->pilots || (count >= FIRST_FRAMES && count % STRIDE != 0)) {
        if (c->profiler) {
            profile_store_pass(&c->store);
        }
        return;
    }
    fade_pilots_run(c->pilots, frame);
    const double noise = isnan(noise_power_lin) ? fade_pilots_noise(c->pilots) : noise_power_lin;
    if (!isnan(noise)) {
        add_moments(c, noise, to_run);
    }
    if (c->profiler) {
        profile_store_add(&c->store, fade_profiler_run(c->profiler), class_index, to_run);
    }
}

void pilot_check_commit(pilot_check *c)
{
    for (size_t link = 0; c->pilots && link < (size_t)c->layout->n_tx * c->layout->n_rx; link++) {
        c->run.second[link] += c->window.second[link];
        c->run.fourth[link] += c->window.fourth[link];
    }
    c->run.frames += c->window.frames;
    if (c->profiler) {
        profile_store_commit(&c->store);
    }
}

void pilot_check_clear_window(pilot_check *c)
{
    for (size_t link = 0; c->pilots && link < (size_t)c->layout->n_tx * c->layout->n_rx; link++) {
        c->window.second[link] = c->window.fourth[link] = 0;
    }
    c->window.frames = 0;
    c->n_offered = 0;
    if (c->profiler) {
        profile_store_clear_window(&c->store);
        fade_profiler_reset(c->profiler);
    }
}

/* The moment method of Greenstein, Michelson and Erceg: with G = |H|^2, the steady part's power is
 * the root of 2 E[G]^2 - E[G^2]. */
double pilot_check_k_factor_db(const pilot_check *c, const power_moments *m)
{
    double squared_mean = 0, mean_square = 0;
    for (size_t link = 0; m->frames > 0 && link < (size_t)c->layout->n_tx * c->layout->n_rx;
         link++) {
        squared_mean += pow(m->second[link] / m->frames, 2);
        mean_square += m->fourth[link] / m->frames;
    }
    const double steady = sqrt(2 - mean_square / squared_mean);
    const double k_db = 10 * log10(steady / (1 - steady));
    return k_db >= LEAST_K_DB && k_db <= MOST_K_DB ? k_db : NAN;
}
