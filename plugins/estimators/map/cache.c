#include "cache.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Past this, or a few of the largest plans, the cache starts afresh. */
#define RESIDENT_BYTES ((size_t)24 << 20)
/* Address space, of which little is touched. A grid that asks for more is refused. */
#define MAX_RESERVED_BYTES 16e9

fade_status map_cache_init(map_cache *cache, const map_config *config, const fade_layout *layout,
                           const map_plan_key *widest, size_t n_widest, fade_error *err)
{
    cache->problem = (map_problem){config, layout, layout->times_s};
    double bytes = RESIDENT_BYTES;
    for (size_t i = 0; i < n_widest; i++) {
        /* Twice, as a narrower window may be cut into fewer but larger tiles. */
        bytes += 2 * map_plan_bytes(&cache->problem, &widest[i]);
    }
    cache->times_s = calloc(layout->n_symbols, sizeof *cache->times_s);
    if (!cache->times_s || bytes > MAX_RESERVED_BYTES ||
        !pool_reserve(&cache->pool, (size_t)bytes) ||
        !pool_reserve(&cache->scratch, map_plan_scratch_bytes(&cache->problem))) {
        return fade_error_set(err, FADE_ERR_NOMEM,
                              "no room for %.0f MB of plans; give a narrower delay_window_s and "
                              "doppler_window_hz, or lower max_unknowns",
                              bytes / 1e6);
    }
    memcpy(cache->times_s, layout->times_s, layout->n_symbols * sizeof *cache->times_s);
    cache->problem.times_s = cache->times_s;
    return FADE_OK;
}

void map_cache_free(map_cache *cache)
{
    free(cache->times_s);
    pool_release(&cache->pool);
    pool_release(&cache->scratch);
}

static void clear(map_cache *cache)
{
    cache->n_plans = 0;
    cache->pool.used = 0;
    cache->pool.failed = false;
}

void map_cache_retime(map_cache *cache, const double *times_s)
{
    const size_t bytes = cache->problem.layout->n_symbols * sizeof *times_s;
    if (memcmp(cache->times_s, times_s, bytes) != 0) {
        memcpy(cache->times_s, times_s, bytes);
        clear(cache);
    }
}

static map_plan *add_plan(map_cache *cache, const map_plan_key *key)
{
    const size_t before = cache->pool.used;
    map_plan *plan = map_plan_make(&cache->problem, key, &cache->pool, cache->scratch);
    if (plan) {
        plan->serial = ++cache->n_made;
        cache->plans[cache->n_plans++] = plan;
        cache->largest_bytes = map_max(cache->largest_bytes, cache->pool.used - before);
    }
    return plan;
}

map_plan *map_cache_plan(map_cache *cache, const map_plan_key *key)
{
    for (size_t i = 0; i < cache->n_plans; i++) {
        const map_plan_key *has = &cache->plans[i]->key;
        if (has->seen == key->seen && has->delay_width_s == key->delay_width_s &&
            has->doppler_width_hz == key->doppler_width_hz && has->snr_db == key->snr_db) {
            return cache->plans[i];
        }
    }
    if (cache->n_plans == MAP_CACHED_PLANS ||
        cache->pool.used > map_max(RESIDENT_BYTES, 2 * cache->largest_bytes)) {
        clear(cache);
    }
    map_plan *plan = add_plan(cache, key);
    if (!plan && cache->pool.failed) {
        clear(cache);
        plan = add_plan(cache, key);
    }
    return plan;
}

fade_status map_cache_failure(map_cache *cache, fade_error *err)
{
    const bool full = cache->pool.failed;
    clear(cache);
    return full ? fade_error_set(err, FADE_ERR_NOMEM, "the plan outgrew the memory reserved for it")
                : fade_error_set(err, FADE_ERR_NUMERIC, "the eigensolver did not converge");
}

/* The error grows with the rank. That follows the width past KNEE_RES_BINS, and only its logarithm
 * below, where the steps can be coarser. */
#define KNEE_RES_BINS 4.0
#define NARROW_STEPS 4.0 /* in an octave */
/* 6% apart, which costs at most 0.25 dB. */
#define WIDE_STEPS 12.0
/* A thousandth of a resolution bin, where the second eigenvalue is 66 dB down. */
#define LOWEST_STEP (-48.0)
/* A wider window stays in use until this many steps could be saved. */
#define SLACK_STEPS 2.5

static double step_of(double res_bins)
{
    const double octaves = log2(res_bins / KNEE_RES_BINS);
    return fmax(LOWEST_STEP, octaves * (octaves < 0 ? NARROW_STEPS : WIDE_STEPS));
}

double map_quantise_width(double needed, double current, double resolution)
{
    const double step = step_of(needed / resolution), spare = step_of(current / resolution) - step;
    /* A quarter of a step too narrow is tolerated, or a width on a border would flip. */
    if (current > 0 && spare > -0.25 && spare < SLACK_STEPS) {
        return current;
    }
    const double above = ceil(step);
    return resolution * KNEE_RES_BINS * exp2(above / (above < 0 ? NARROW_STEPS : WIDE_STEPS));
}

double map_quantise_snr(double measured_db, double current_db)
{
    /* Too low an SNR loses modes, and too high a one only time: hence the uneven hysteresis. */
    if (!(measured_db > current_db + 2 || measured_db < current_db - 8)) {
        return current_db;
    }
    return fmin(MAP_HIGHEST_SNR_DB, fmax(10, 5 * ceil(measured_db / 5)));
}
