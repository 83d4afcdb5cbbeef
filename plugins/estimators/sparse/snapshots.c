#include "snapshots.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>
#include <fadescope/statistics.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A gain and a delay take up two pilots; the third tells them from noise. */
enum { MIN_PILOTS = 3 };
/* Over this many rows, a path 2 dB under the noise of one resolution bin passes the test. */
enum { FIT_ROWS = 48 };

/* How many consecutive sets make a snapshot, or 0 if all together are too few. */
static size_t sets_per_snapshot(const fade_pilot_set *sets, size_t n_sets)
{
    uint32_t seen[MIN_PILOTS];
    size_t n_seen = 0;
    for (size_t s = 0; s < n_sets; s++) {
        if (sets[s].count >= MIN_PILOTS) {
            return 1;
        }
    }
    for (size_t s = 0; s < n_sets; s++) {
        for (size_t i = 0; i < sets[s].count && n_seen < MIN_PILOTS; i++) {
            size_t known = 0;
            while (known < n_seen && seen[known] != sets[s].subcarriers[i]) {
                known++;
            }
            seen[known] = sets[s].subcarriers[i];
            n_seen += known == n_seen;
        }
        if (n_seen == MIN_PILOTS) {
            return s + 1;
        }
    }
    return 0;
}

static size_t snapshot_count(const snapshot *k)
{
    size_t count = 0;
    for (size_t s = 0; s < k->n_sets; s++) {
        count += k->sets[s].count;
    }
    return count;
}

static bool has_pattern(const snapshot *k, const pattern *p)
{
    if (snapshot_count(k) != p->count) {
        return false;
    }
    for (size_t s = 0, at = 0; s < k->n_sets; s++) {
        const fade_pilot_set *set = &k->sets[s];
        for (size_t i = 0; i < set->count; i++, at++) {
            if (set->subcarriers[i] != p->subcarriers[at] ||
                fabsf(set->weights[i] - p->weights[at]) > 1e-4f * p->weights[at]) {
                return false;
            }
        }
    }
    return true;
}

static void copy_pattern(pattern *p, const snapshot *k, fade_arena *arena)
{
    p->count = snapshot_count(k);
    p->subcarriers = fade_arena_alloc(arena, p->count, sizeof *p->subcarriers);
    p->weights = fade_arena_alloc(arena, p->count, sizeof *p->weights);
    p->amplitudes = fade_arena_alloc(arena, p->count, sizeof *p->amplitudes);
    p->offsets = fade_arena_alloc(arena, p->count, sizeof *p->offsets);
    for (size_t s = 0, at = 0; s < k->n_sets && !arena->failed; at += k->sets[s++].count) {
        const fade_pilot_set *set = &k->sets[s];
        memcpy(p->subcarriers + at, set->subcarriers, set->count * sizeof *p->subcarriers);
        memcpy(p->weights + at, set->weights, set->count * sizeof *p->weights);
    }
}

static fade_status list_snapshots(snapshots *l, uint32_t tx, fade_arena *arena, fade_error *err)
{
    uint32_t n_sets = 0;
    const fade_pilot_set *sets = fade_pilots_sets(l->pilots, tx, &n_sets);
    const size_t group = sets_per_snapshot(sets, n_sets);
    if (group == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "transmit antenna %u has pilots on fewer than %d subcarriers, which "
                              "cannot show a delay; use the estimator map",
                              tx, MIN_PILOTS);
    }
    port_snapshots *from = &l->ports[tx];
    const size_t n_groups = n_sets / group;
    uint32_t largest = 0;
    for (size_t i = 0; i < n_sets; i++) {
        largest = sets[i].count > largest ? sets[i].count : largest;
    }
    from->snapshots = fade_arena_alloc(arena, n_groups, sizeof *from->snapshots);
    for (size_t i = 0; i < n_groups && from->snapshots; i++) {
        const snapshot k = {.sets = sets + i * group,
                            .n_sets = i + 1 < n_groups ? group : n_sets - i * group};
        /* A few pilots beside a full symbol cannot give the gains of the paths that it shows. */
        if (4 * snapshot_count(&k) >= largest) {
            from->snapshots[from->n_snapshots++] = k;
        }
    }
    return FADE_OK;
}

static void find_patterns(snapshots *l, fade_arena *arena)
{
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        for (size_t i = 0; i < l->ports[tx].n_snapshots && !arena->failed; i++) {
            snapshot *k = &l->ports[tx].snapshots[i];
            while (k->pattern < l->n_patterns && !has_pattern(k, &l->patterns[k->pattern])) {
                k->pattern++;
            }
            if (k->pattern == l->n_patterns) {
                copy_pattern(&l->patterns[l->n_patterns++], k, arena);
            }
            k->place = l->patterns[k->pattern].n_snapshots++;
        }
    }
}

static double centre_hz(const pattern *p, const double *freqs_hz)
{
    double sum_hz = 0, weight = 0;
    for (size_t i = 0; i < p->count; i++) {
        sum_hz += p->weights[i] * freqs_hz[p->subcarriers[i]];
        weight += p->weights[i];
    }
    return sum_hz / weight;
}

static void measure_spacing(snapshots *l, const pattern *p, double *scratch)
{
    for (size_t i = 0; i < p->count; i++) {
        scratch[i] = l->layout->freqs_hz[p->subcarriers[i]];
    }
    qsort(scratch, p->count, sizeof *scratch, fade_ascending);
    l->span_hz = fmax(l->span_hz, scratch[p->count - 1] - scratch[0]);
    l->step_hz = fmin(l->step_hz, fade_typical_gap(scratch, p->count));
}

static void measure_band(snapshots *l, double *scratch)
{
    const double *freqs_hz = l->layout->freqs_hz;
    double moment = 0, weight = 0;
    l->step_hz = INFINITY;
    for (const pattern *p = l->patterns; p < l->patterns + l->n_patterns; p++) {
        const double middle_hz = centre_hz(p, freqs_hz);
        for (size_t i = 0; i < p->count; i++) {
            const double share = (double)p->n_snapshots * p->weights[i];
            moment += share * pow(freqs_hz[p->subcarriers[i]] - middle_hz, 2);
            weight += share;
        }
        measure_spacing(l, p, scratch);
    }
    /* Exactly 1 / (count * step) for an even comb. */
    l->resolution_s = 1 / sqrt(12 * moment / weight + l->step_hz * l->step_hz);
    for (pattern *p = l->patterns; p < l->patterns + l->n_patterns; p++) {
        const double middle_hz = centre_hz(p, freqs_hz);
        for (size_t i = 0; i < p->count; i++) {
            p->offsets[i] = (float)((freqs_hz[p->subcarriers[i]] - middle_hz) * l->resolution_s);
        }
    }
}

/* One period about the prefix, always with some room before zero. */
static void place_search(snapshots *l)
{
    const fade_layout *layout = l->layout;
    const double period_s = 1 / l->step_hz;
    const double wanted_s = fmin((layout->prefix_s - period_s) / 2, -period_s / 8);
    l->first_s = fmax(layout->delay_min_s, fmin(wanted_s, layout->delay_max_s - period_s));
    l->last_s = fmin(layout->delay_max_s, l->first_s + period_s);
}

static void size_ring(snapshots *l, fade_arena *arena)
{
    size_t most_snapshots = 1;
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        most_snapshots =
            l->ports[tx].n_snapshots > most_snapshots ? l->ports[tx].n_snapshots : most_snapshots;
    }
    /* With few antennas a fit needs more of the past to find the weak paths. */
    const size_t kept = (size_t)fmax(WINDOW_SNAPSHOTS, FIT_ROWS / (double)(l->n_tx * l->n_rx));
    l->n_slots = most_snapshots >= kept ? 2 : (kept + most_snapshots - 1) / most_snapshots;
    l->frame_times_s = fade_arena_alloc(arena, l->n_slots, sizeof(double));
    for (port_snapshots *from = l->ports; from < l->ports + l->n_tx; from++) {
        from->times_s = fade_arena_alloc(arena, l->n_slots * from->n_snapshots, sizeof(double));
    }
    for (pattern *p = l->patterns; p < l->patterns + l->n_patterns; p++) {
        p->frame_rows = p->n_snapshots * l->n_rx;
        const size_t rows = l->n_slots * p->frame_rows;
        p->values = fade_arena_alloc(arena, rows * p->count, sizeof *p->values);
        l->frame_rows += p->frame_rows;
        l->max_count = p->count > l->max_count ? p->count : l->max_count;
        l->max_rows = rows > l->max_rows ? rows : l->max_rows;
    }
}

fade_status snapshots_open(snapshots *l, const fade_layout *layout, fade_arena *arena,
                           fade_error *err)
{
    l->layout = layout;
    l->n_tx = layout->n_tx;
    l->n_rx = layout->n_rx;
    l->pilots = fade_pilots_create(layout, err);
    if (!l->pilots) {
        return FADE_ERR_UNSUPPORTED;
    }
    size_t n_snapshots = 0;
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        const fade_status status = list_snapshots(l, tx, arena, err);
        if (status != FADE_OK) {
            return status;
        }
        n_snapshots += l->ports[tx].n_snapshots;
    }
    l->patterns = fade_arena_alloc(arena, n_snapshots, sizeof *l->patterns);
    find_patterns(l, arena);
    if (!arena->failed) {
        size_ring(l, arena);
    }
    double *scratch = fade_arena_alloc(arena, l->max_count, sizeof *scratch);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the pilots of past frames");
    }
    measure_band(l, scratch);
    place_search(l);
    snapshots_reset(l);
    return FADE_OK;
}

void snapshots_close(snapshots *l)
{
    fade_pilots_destroy(l->pilots);
}

void snapshots_reset(snapshots *l)
{
    l->n_filled = l->newest = 0;
    l->n_pushed = 0;
    for (pattern *p = l->patterns; p < l->patterns + l->n_patterns; p++) {
        p->weight_sum = 0;
        for (size_t i = 0; i < p->count; i++) {
            p->amplitudes[i] = sqrtf(p->weights[i]);
            p->weight_sum += p->weights[i];
        }
    }
}

FADE_INLINE void weigh_loop(float *restrict out, const float *restrict in,
                            const float *restrict amplitudes, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        out[2 * i] = in[2 * i] * amplitudes[i];
        out[2 * i + 1] = in[2 * i + 1] * amplitudes[i];
    }
}
FADE_KERNEL(weigh, weigh_loop, (float *out, const float *in, const float *amplitudes, size_t n),
            (out, in, amplitudes, n))

/* Returns the snapshot's time. */
static double store(snapshots *l, const snapshot *k)
{
    pattern *p = &l->patterns[k->pattern];
    fade_cf *rows = p->values + (l->newest * p->frame_rows + k->place * l->n_rx) * p->count;
    double sum_s = 0;
    for (size_t s = 0, at = 0; s < k->n_sets; at += k->sets[s++].count) {
        const fade_pilot_set *set = &k->sets[s];
        for (size_t rx = 0; rx < l->n_rx; rx++) {
            weigh((float *)(rows + rx * p->count + at),
                  (const float *)(set->values + rx * set->count), p->amplitudes + at, set->count);
        }
        sum_s += set->time_s;
    }
    return sum_s / (double)k->n_sets;
}

void snapshots_push(snapshots *l, const fade_frame *frame)
{
    l->newest = l->n_filled < l->n_slots ? l->n_filled++ : (l->newest + 1) % l->n_slots;
    l->n_pushed++;
    l->frame_times_s[l->newest] = frame->time_s;
    fade_pilots_run(l->pilots, frame);
    for (port_snapshots *from = l->ports; from < l->ports + l->n_tx; from++) {
        for (size_t i = 0; i < from->n_snapshots; i++) {
            from->times_s[l->newest * from->n_snapshots + i] = store(l, &from->snapshots[i]);
        }
    }
}

double snapshots_signal_power(const snapshots *l, double noise)
{
    double energy = 0, weight = 0;
    for (const pattern *p = l->patterns; p < l->patterns + l->n_patterns; p++) {
        const size_t size = p->frame_rows * p->count;
        energy += fade_energy(pattern_values(p, snapshots_newest(l)), size) - noise * (double)size;
        weight += (double)p->frame_rows * p->weight_sum;
    }
    return energy / weight;
}

bool snapshots_reweight(snapshots *l, pattern *p, size_t pilot, double share)
{
    const float before = p->amplitudes[pilot], after = sqrtf(p->weights[pilot] * (float)share);
    if (after == before) {
        return false;
    }
    for (size_t row = 0; row < l->n_filled * p->frame_rows; row++) {
        p->values[row * p->count + pilot] *= after / before;
    }
    p->amplitudes[pilot] = after;
    p->weight_sum += (double)after * after - (double)before * before;
    return true;
}
