#include "profile_store.h"

#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

/* A longer window moves in steps of 3% of its length. */
enum { MAX_BLOCKS = 32 };

static void allocate_sum(profile_sum *sum, const profile_store *s, fade_arena *arena)
{
    sum->moments = fade_arena_alloc(arena, s->size, sizeof *sum->moments);
    sum->class_power =
        fade_arena_alloc(arena, (size_t)PROFILE_CLASSES * s->axis.n_bins, sizeof(float));
}

void profile_store_init(profile_store *s, const fade_profile *axis, uint32_t n_tx, uint32_t n_rx,
                        size_t window_frames, fade_arena *arena)
{
    const size_t block_frames = (window_frames + MAX_BLOCKS - 1) / MAX_BLOCKS;
    *s = (profile_store){.axis = *axis,
                         .n_tx = n_tx,
                         .n_rx = n_rx,
                         .size = 3 * (size_t)n_tx * n_rx * axis->n_bins,
                         .n_blocks = (window_frames + block_frames - 1) / block_frames,
                         .block_frames = block_frames};
    s->axis.moments = NULL;
    s->blocks = fade_arena_alloc(arena, s->n_blocks * s->size, sizeof *s->blocks);
    s->frames_in = fade_arena_alloc(arena, s->n_blocks, sizeof *s->frames_in);
    s->noise_moments = fade_arena_alloc(arena, s->n_blocks, sizeof *s->noise_moments);
    s->pooled = fade_arena_alloc(arena, axis->n_bins, sizeof *s->pooled);
    allocate_sum(&s->window, s, arena);
    allocate_sum(&s->run, s, arena);
}

bool profile_store_fits(const profile_store *s, const fade_profile *profile)
{
    return profile->n_bins == s->axis.n_bins && profile->first_s == s->axis.first_s &&
           profile->step_s == s->axis.step_s;
}

FADE_INLINE void accumulate_loop(double *restrict sum, const float *restrict x, double sign,
                                 size_t n)
{
    for (size_t i = 0; i < n; i++) {
        sum[i] += sign * x[i];
    }
}
FADE_KERNEL(accumulate, accumulate_loop, (double *sum, const float *x, double sign, size_t n),
            (sum, x, sign, n))

static void blend_class(profile_sum *sum, size_t class_index, const float *power, double frames,
                        double most_frames, size_t n_bins)
{
    float *mean = sum->class_power + class_index * n_bins;
    sum->class_frames[class_index] = fmin(sum->class_frames[class_index] + frames, most_frames);
    const float share = (float)(frames / sum->class_frames[class_index]);
    for (size_t i = 0; i < n_bins; i++) {
        mean[i] = (1 - share) * mean[i] + share * power[i];
    }
}

static void open_block(profile_store *s)
{
    s->newest = s->held ? (s->newest + 1) % s->n_blocks : 0;
    const bool full = s->held == s->n_blocks;
    if (!full) {
        s->held++;
    } else if (s->newest == 0) {
        /* Summed afresh each time round, or a loud past would leave its rounding for good. */
        memset(s->window.moments, 0, s->size * sizeof *s->window.moments);
        for (size_t block = 1; block < s->n_blocks; block++) {
            if (s->frames_in[block] > 0) {
                accumulate(s->window.moments, s->blocks + block * s->size, 1, s->size);
            }
        }
        s->window.frames -= s->frames_in[0];
    } else if (s->frames_in[s->newest] > 0) {
        accumulate(s->window.moments, s->blocks + s->newest * s->size, -1, s->size);
        s->window.frames -= s->frames_in[s->newest];
    }
    s->window.noise_moment -= full ? s->noise_moments[s->newest] : 0;
    s->frames_in[s->newest] = s->noise_moments[s->newest] = 0;
    s->n_ticks = 0;
}

void profile_store_pass(profile_store *s)
{
    if (s->held == 0 || s->n_ticks >= s->block_frames) {
        open_block(s);
    }
    s->n_ticks++;
}

void profile_store_add(profile_store *s, const fade_profile *profile, size_t class_index,
                       bool to_run)
{
    const size_t n_bins = s->axis.n_bins, links = (size_t)s->n_tx * s->n_rx;
    profile_store_pass(s);
    if (s->frames_in[s->newest] == 0) {
        memcpy(s->blocks + s->newest * s->size, profile->moments, s->size * sizeof(float));
    } else {
        float *block = s->blocks + s->newest * s->size;
        for (size_t i = 0; i < s->size; i++) {
            block[i] += profile->moments[i];
        }
    }
    s->frames_in[s->newest]++;
    s->window.frames++;
    s->noise_moments[s->newest] += profile->noise_moment;
    s->window.noise_moment += profile->noise_moment;
    accumulate(s->window.moments, profile->moments, 1, s->size);

    const float share = 1 / (float)links;
    memset(s->pooled, 0, n_bins * sizeof *s->pooled);
    for (size_t link = 0; link < links; link++) {
        for (size_t i = 0; i < n_bins; i++) {
            s->pooled[i] += share * profile->moments[3 * link * n_bins + i];
        }
    }
    const double window_frames = (double)(s->n_blocks * s->block_frames);
    blend_class(&s->window, class_index, s->pooled, 1, fmax(window_frames / PROFILE_CLASSES, 1),
                n_bins);
    if (to_run) {
        s->run.frames++;
        s->run.noise_moment += profile->noise_moment;
        accumulate(s->run.moments, profile->moments, 1, s->size);
        blend_class(&s->run, class_index, s->pooled, 1, INFINITY, n_bins);
    }
}

void profile_store_commit(profile_store *s)
{
    s->run.frames += s->window.frames;
    s->run.noise_moment += s->window.noise_moment;
    for (size_t i = 0; i < s->size; i++) {
        s->run.moments[i] += s->window.moments[i];
    }
    for (size_t c = 0; c < PROFILE_CLASSES; c++) {
        if (s->window.class_frames[c] > 0) {
            blend_class(&s->run, c, s->window.class_power + c * s->axis.n_bins,
                        s->window.class_frames[c], INFINITY, s->axis.n_bins);
        }
    }
}

void profile_store_clear_window(profile_store *s)
{
    s->held = 0;
    s->window.frames = s->window.noise_moment = 0;
    memset(s->window.moments, 0, s->size * sizeof *s->window.moments);
    memset(s->window.class_frames, 0, sizeof s->window.class_frames);
}
