/* Plans by their key, and the quantised keys that keep new plans rare. A plan is a pure function
 * of its key, so what the cache happens to hold changes no result. */
#ifndef MAP_CACHE_H
#define MAP_CACHE_H

#include "plan.h"

#define MAP_CACHED_PLANS 32

typedef struct {
    map_problem problem;
    double *times_s; /* that the plans were made for */
    memory_pool pool, scratch;
    map_plan *plans[MAP_CACHED_PLANS];
    size_t n_plans;
    uint64_t n_made;
    size_t largest_bytes;
} map_cache;

/* Reserves room for all of `widest` at once, and for narrower plans. */
fade_status map_cache_init(map_cache *cache, const map_config *config, const fade_layout *layout,
                           const map_plan_key *widest, size_t n_widest, fade_error *err);
void map_cache_free(map_cache *cache);
/* Drops all plans if the symbol times have changed. */
void map_cache_retime(map_cache *cache, const double *times_s);
/* The plan lasts until the next call. After NULL, map_cache_failure tells why. */
map_plan *map_cache_plan(map_cache *cache, const map_plan_key *key);
fade_status map_cache_failure(map_cache *cache, fade_error *err);

/* A width on a fixed scale that covers `needed`: `current`, if it does so closely enough.
 * `resolution` is the axis' resolution. */
double map_quantise_width(double needed, double current, double resolution);
/* The SNR to plan for, in steps of 5 dB. */
double map_quantise_snr(double measured_db, double current_db);

/* The first plan is for a good signal. Single precision resolves no more than the highest. */
#define MAP_FIRST_SNR_DB 25
#define MAP_HIGHEST_SNR_DB 65

#endif
