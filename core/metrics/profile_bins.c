#include "profile_bins.h"

#include <math.h>
#include <string.h>

/* The threshold is applied on a grid this much finer than the axis. */
enum { FINE_STEPS = 4 };

/* In resolution bins. Hann's sidelobes beyond this are under -60 dB. */
#define MAX_REASSIGNMENT 7.0
/* Fading and phase noise between the combs leave an image of each path. Up to a Doppler shift of
 * half the frame rate, or 12 degrees of phase noise, it is at least 13 dB down. */
#define IMAGE_RATIO 20.0
/* Power within 30 dB of the strongest is one cluster across gaps of up to a main lobe's width. */
#define JOINING_SHARE 1e-3
#define JOINING_BINS 4.0

void profile_bins_init(profile_bins *b, const profile_store *store, prefix_loss prefix,
                       fade_arena *arena)
{
    const size_t n = store->axis.n_bins;
    *b = (profile_bins){.store = store, .prefix = prefix};
    fade_gate_init(&b->gate, &store->axis, arena);
    b->index = fade_arena_alloc(arena, n, sizeof *b->index);
    b->place = fade_arena_alloc(arena, n, sizeof *b->place);
    b->centroid = fade_arena_alloc(arena, n, sizeof *b->centroid);
    b->gain = fade_arena_alloc(arena, n, sizeof *b->gain);
    b->local = fade_arena_alloc(arena, n, sizeof *b->local);
    b->is_image = fade_arena_alloc(arena, n, sizeof *b->is_image);
    b->kept = fade_arena_alloc(arena, n, sizeof *b->kept);
    b->by_port = fade_arena_alloc(arena, store->n_tx * n, sizeof *b->by_port);
    b->link_floors = fade_arena_alloc(arena, (size_t)store->n_tx * store->n_rx, sizeof(double));
    b->power = fade_arena_alloc(arena, n, sizeof *b->power);
    b->fine = fade_arena_alloc(arena, FINE_STEPS * n, sizeof *b->fine);
    correlation_terms_init(&b->terms, store->n_tx * n, arena);
}

/* Another cell's pilots repeat with ours, and are alike on all antennas, so they average less than
 * the count of frames says. The scatter between the classes, in the weaker bins, shows by how much.
 */
static double independent_profiles(const profile_bins *b, double counted)
{
    const profile_store *s = b->store;
    const size_t n = s->axis.n_bins;
    double logs = 0, scales[PROFILE_CLASSES] = {0}, n_classes = 0, variance = 0, squares = 0;
    /* The geometric mean of a few bins divides the floor from the paths. */
    const size_t stride = n / 32 + 1;
    for (size_t i = 0; i < n; i += stride) {
        logs += log(b->power[i]) / ceil((double)n / (double)stride);
    }
    const double limit = 1.5 * exp(logs);
    for (size_t c = 0; c < PROFILE_CLASSES; c++) {
        for (size_t i = 0; b->sum->class_frames[c] > 0 && i < n; i++) {
            scales[c] += b->power[i] <= limit ? b->sum->class_power[c * n + i] : 0;
        }
        n_classes += scales[c] > 0;
        scales[c] = scales[c] > 0 ? 1 / scales[c] : 0;
    }
    for (size_t i = 0; n_classes > 1 && i < n; i++) {
        double first = 0, second = 0;
        for (size_t c = 0; b->power[i] <= limit && c < PROFILE_CLASSES; c++) {
            const double value = scales[c] * b->sum->class_power[c * n + i];
            first += value / n_classes;
            second += value * value / n_classes;
        }
        variance += (second - first * first) / (n_classes - 1);
        squares += first * first;
    }
    return variance > 0 ? fmax(fmin(counted, squares / variance), 1) : counted;
}

static void measure_floors(profile_bins *b)
{
    const profile_store *s = b->store;
    const size_t n = s->axis.n_bins, links = (size_t)s->n_tx * s->n_rx;
    for (size_t link = 0; link < links; link++) {
        const double *power = b->sum->moments + 3 * link * n;
        double sum = 0;
        for (size_t i = 0; i < n; i++) {
            sum += b->gate.occupied[i] ? 0 : power[i];
        }
        b->link_floors[link] =
            b->count < n ? sum / ((double)(n - b->count) * b->sum->frames) : b->gate.floor;
    }
}

delay_bin profile_bins_link(const profile_bins *b, size_t link, size_t entry)
{
    const size_t n = b->store->axis.n_bins;
    const double *at = b->sum->moments + 3 * link * n + b->index[entry];
    const double share = 1 / b->sum->frames, floor = b->link_floors[link];
    return (delay_bin){share * at[0] - floor, share * at[n],
                       share * at[2 * n] - floor * b->noise_moment};
}

static void describe_bin(profile_bins *b, size_t entry)
{
    const profile_store *s = b->store;
    double power = 0, first = 0;
    for (size_t tx = 0; tx < s->n_tx; tx++) {
        delay_bin port = {0};
        for (size_t rx = 0; rx < s->n_rx; rx++) {
            const delay_bin link = profile_bins_link(b, tx * s->n_rx + rx, entry);
            port.power += link.power / s->n_rx;
            port.first += link.first / s->n_rx;
            port.second += link.second / s->n_rx;
        }
        b->by_port[tx * b->count + entry] = port;
        power += port.power / s->n_tx;
        first += port.first / s->n_tx;
    }
    /* Power that noise could give says little of where it belongs, and stays near its bin. */
    const double noise = 2 * b->gate.floor * b->gate.scatter;
    const double offset = power > 0 ? first * power / (power * power + noise * noise) : 0;
    const double reach = MAX_REASSIGNMENT * b->gate.bins_per_resolution;
    const double centroid = b->index[entry] + fmax(-reach, fmin(offset, reach));
    /* A path's sidelobes reach round the end of the axis. */
    const double periods = floor((centroid + 0.5) / s->axis.n_bins);
    b->place[entry] = b->index[entry] - periods * s->axis.n_bins;
    b->centroid[entry] = centroid - periods * s->axis.n_bins;
    b->gain[entry] = prefix_gain(b->prefix, s->axis.first_s + b->centroid[entry] * s->axis.step_s);
}

static size_t fine_place(const profile_bins *b, int64_t place)
{
    const int64_t n = FINE_STEPS * (int64_t)b->store->axis.n_bins;
    while (place < 0) {
        place += n;
    }
    while (place >= n) {
        place -= n;
    }
    return (size_t)place;
}

/* Over one resolution bin. */
static double power_about(const profile_bins *b, double centre)
{
    const double half = FINE_STEPS * b->gate.bins_per_resolution / 2;
    const double low = FINE_STEPS * centre - half, high = FINE_STEPS * centre + half;
    const int64_t first = (int64_t)floor(low), last = (int64_t)floor(high);
    double sum = (high - (double)last) * b->fine[fine_place(b, last)] -
                 (low - (double)first) * b->fine[fine_place(b, first)];
    for (int64_t i = first; i < last; i++) {
        sum += b->fine[fine_place(b, i)];
    }
    return sum;
}

/* Each bin's power is spread over one step about its centroid. `tx` is n_tx for all ports. */
static void measure_local(profile_bins *b, size_t tx)
{
    memset(b->fine, 0, FINE_STEPS * (size_t)b->store->axis.n_bins * sizeof *b->fine);
    for (size_t e = 0; e < b->count; e++) {
        double level = b->gate.level[b->index[e]];
        if (tx < b->store->n_tx && level > 0) {
            level = fmax(b->by_port[tx * b->count + e].power, 0);
        }
        const int64_t first = (int64_t)floor(FINE_STEPS * (b->centroid[e] - 0.5) + 0.5);
        for (int64_t i = first; i < first + FINE_STEPS; i++) {
            b->fine[fine_place(b, i)] += b->gain[e] * level / FINE_STEPS;
        }
    }
    b->strongest = 0;
    for (size_t e = 0; e < b->count; e++) {
        b->local[e] = power_about(b, b->centroid[e]);
        b->strongest = fmax(b->strongest, b->local[e]);
    }
}

/* Power at the end of the axis that runs on into what lies at its start is early, not late. */
static void rejoin_early(profile_bins *b)
{
    const double n = b->store->axis.n_bins, gap = JOINING_BINS * b->gate.bins_per_resolution;
    double first = n;
    for (size_t e = 0; e < b->count; e++) {
        first = b->local[e] > JOINING_SHARE * b->strongest ? fmin(first, b->centroid[e]) : first;
    }
    for (size_t e = b->count; first < gap && e-- > 0;) {
        const double early = b->centroid[e] - n;
        if (early > first - gap && early > -n / 8) {
            b->place[e] -= n;
            b->centroid[e] = early;
            b->local[e] /= b->gain[e];
            b->gain[e] = 1;
            first = b->local[e] > JOINING_SHARE * b->strongest ? fmin(first, early) : first;
        }
    }
}

void profile_bins_load(profile_bins *b, const profile_sum *sum)
{
    const profile_store *s = b->store;
    const size_t n = s->axis.n_bins, links = (size_t)s->n_tx * s->n_rx;
    const double share = 1 / ((double)links * sum->frames);
    b->sum = sum;
    b->noise_moment = sum->noise_moment / sum->frames;
    memset(b->power, 0, n * sizeof *b->power);
    for (size_t link = 0; link < links; link++) {
        for (size_t i = 0; i < n; i++) {
            b->power[i] += share * sum->moments[3 * link * n + i];
        }
    }
    const double counted = sum->frames * s->axis.n_snapshots * (double)links;
    fade_gate_run(&b->gate, b->power, independent_profiles(b, counted));
    b->repeats = counted * b->gate.scatter * b->gate.scatter;
    b->count = 0;
    for (uint32_t i = 0; i < n; i++) {
        b->index[b->count] = i;
        b->count += b->gate.occupied[i];
    }
    measure_floors(b);
    for (size_t e = 0; e < b->count; e++) {
        describe_bin(b, e);
    }
    measure_local(b, s->n_tx);
    rejoin_early(b);
    const double apart = s->axis.ambiguity_s / s->axis.step_s;
    for (size_t e = 0; e < b->count; e++) {
        b->is_image[e] = apart > 0 && IMAGE_RATIO * b->local[e] / b->gain[e] <
                                          fmax(power_about(b, b->centroid[e] - apart),
                                               power_about(b, b->centroid[e] + apart));
    }
}

void profile_bins_keep(profile_bins *b, double threshold_db, bool with_images)
{
    const double least = b->strongest * pow(10, -threshold_db / 10);
    for (size_t e = 0; e < b->count; e++) {
        b->kept[e] = b->local[e] > least && (with_images || !b->is_image[e]);
    }
}

void profile_bins_keep_port(profile_bins *b, size_t tx, double threshold_db)
{
    measure_local(b, tx);
    profile_bins_keep(b, threshold_db, false);
}
