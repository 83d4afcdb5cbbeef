#include "burst_clock.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

#define WORST_CLOCK 100e-6
#define PREFIX ((double)SSB_PREFIX / SSB_BODY)
/* A trial moves the oldest block by this many cells of delay. */
#define TRIAL_CELLS 0.25

enum {
    WIDTH = FADE_NR_SUBCARRIERS,
    /* Half frames. In 0.7 s a crystal that drifts by 0.1 ppm/s strays 6 ns from a line. */
    LONGEST_SPAN = 140,
    FEWEST_BLOCKS = 5, /* however long they span */
    /* Trials either way: of the first blocks, whose clock may still be far off, and of the rest. */
    EARLY_BLOCKS = 8,
    EARLY_TRIALS = 400,
    TRIALS = 3,
    MEAN_BLOCKS = 256, /* the long-term mean's memory */
    CENTRE_EVERY = 16, /* blocks between checks that the paths are still in the window */
};

static block_profile *recent_block(burst_clock *c, uint64_t age)
{
    return &c->recent[(c->n_blocks - 1 - age) % RECENT_BLOCKS];
}

static uint64_t count_recent(burst_clock *c)
{
    uint64_t count = 1;
    while (count < c->n_blocks && count < RECENT_BLOCKS &&
           (count < FEWEST_BLOCKS ||
            recent_block(c, 0)->half_frame - recent_block(c, count)->half_frame <= LONGEST_SPAN)) {
        count++;
    }
    return count;
}

/* Sums the recent profiles at the newest one's position, and returns the sum's sharpness. */
static double add_up(burst_clock *c, uint64_t count, double period)
{
    const block_profile *newest = recent_block(c, 0);
    for (uint64_t age = 0; age < count; age++) {
        const block_profile *old = recent_block(c, age);
        const double now = old->position + (double)(newest->half_frame - old->half_frame) * period;
        pdp_aligner_blend(c->aligner, c->sum, old->lags, (newest->position - now) / c->body,
                          1 / (float)(age + 1));
    }
    return fade_energy(c->sum + 1, WIDTH - 1);
}

static void fit_period(burst_clock *c, uint64_t count)
{
    const double span =
        (double)(recent_block(c, 0)->half_frame - recent_block(c, count - 1)->half_frame);
    double step = TRIAL_CELLS * c->body / WIDTH / span, best = 0;
    /* Two blocks are first compared where their strongest paths lie. */
    const double centre =
        c->n_blocks > 2 ? c->period
                        : (recent_block(c, 0)->position - recent_block(c, 1)->position) / span;
    /* They may then have been aligned on different paths, up to two prefixes apart. */
    const double doubt = 2 * PREFIX * c->body / span * (double)(count - 1);
    const int32_t trials =
        c->n_blocks > EARLY_BLOCKS ? TRIALS : (int32_t)fmin(doubt / step, EARLY_TRIALS);
    for (int32_t i = -trials; i <= trials; i++) {
        const double period = centre + i * step;
        const double sharpness =
            fabs(period / c->nominal_period - 1) < WORST_CLOCK ? add_up(c, count, period) : 0;
        c->period = sharpness > best ? period : c->period;
        best = fmax(best, sharpness);
    }
    for (size_t pass = 0; pass < 2; pass++) {
        const double left = add_up(c, count, c->period - step),
                     right = add_up(c, count, c->period + step);
        const double bend = 2 * best - left - right;
        c->period += bend > fabs(right - left) ? step * (right - left) / (2 * bend) : 0;
        best = add_up(c, count, c->period);
        step /= 4;
    }
}

/* As when a radio drops samples: a steady profile is suddenly elsewhere. */
static bool has_jumped(burst_clock *c, double lateness, const fade_cf *lags)
{
    fade_cf moved[WIDTH] = {0};
    pdp_aligner_blend(c->aligner, moved, lags, -lateness / c->body, 1);
    const profile_match match = pdp_aligner_match(c->aligner, moved, c->sum);
    const double change = 1 - match.correlation_at_zero, left = 1 - match.correlation;
    const bool jumped = c->n_blocks > 2 && change > 0.1 + 8 * c->usual_change &&
                        left < fmin(change / 4, 0.02 + 2 * c->usual_change);
    c->usual_change += ((c->n_blocks > 1 ? change : left) - c->usual_change) /
                       fmin((double)c->n_learnt, MEAN_BLOCKS);
    return jumped;
}

static extent find_paths(burst_clock *c, const fade_cf *profile)
{
    /* Other cells' reference signals are the same in each block, so noise falls more slowly. */
    const double n_symbols = c->n_symbols * sqrt(fmin((double)c->n_blocks, RECENT_BLOCKS));
    return pdp_aligner_extent(c->aligner, profile, n_symbols, PREFIX, false);
}

static void place_window(burst_clock *c, extent paths)
{
    const double room =
        fmax(PREFIX / 16, fmin(PREFIX / 3, (PREFIX - (paths.last - paths.first)) / 2));
    c->backoff = fmax(0, fmin(room - paths.first, PREFIX));
}

/* `profile` has its delay 0 at `position`. */
static void centre_on(burst_clock *c, double position, const fade_cf *profile)
{
    const extent paths = find_paths(c, profile);
    c->start = position + paths.first * c->body;
    pdp_aligner_blend(c->aligner, c->mean, profile, paths.first, 1);
    place_window(c, (extent){0, paths.last - paths.first});
}

static void remember(burst_clock *c, double position, int64_t half_frame, const fade_cf *lags)
{
    block_profile *next = &c->recent[c->n_blocks++ % RECENT_BLOCKS];
    next->position = position;
    next->half_frame = half_frame;
    memcpy(next->lags, lags, sizeof next->lags);
}

static bool follows_on(burst_clock *c, double position, const fade_cf *lags)
{
    const block_profile *last = recent_block(c, 0);
    const double distance = position - last->position;
    const int64_t half_frames = llround(distance / c->period);
    const double lateness = distance - (double)half_frames * c->period;
    if (half_frames < 1 || fabs(lateness) > 2 * PREFIX * c->body + WORST_CLOCK * distance ||
        has_jumped(c, lateness, lags)) {
        return false;
    }
    remember(c, position, last->half_frame + half_frames, lags);
    return true;
}

bool burst_clock_update(burst_clock *c, double position, const fade_cf *lags)
{
    const bool follows = c->n_blocks && follows_on(c, position, lags);
    if (follows) {
        fit_period(c, count_recent(c));
    } else {
        c->n_blocks = 0;
        c->period = c->nominal_period;
        remember(c, position, 0, lags);
        memcpy(c->sum, lags, sizeof c->sum);
    }
    if (c->n_learnt++ == 0) {
        centre_on(c, position, lags);
        return false;
    }
    const double delay = pdp_aligner_match(c->aligner, c->sum, c->mean).delay;
    c->start = position + delay * c->body;
    /* The early sums may have had a wrong clock, so each replaces the last. */
    const bool is_early = c->n_learnt <= EARLY_BLOCKS;
    pdp_aligner_blend(c->aligner, c->mean, c->sum, delay,
                      is_early ? 1 : 1 / fminf((float)(c->n_learnt - EARLY_BLOCKS), MEAN_BLOCKS));
    if (!is_early && c->n_learnt % CENTRE_EVERY) {
        return follows;
    }
    const extent paths = find_paths(c, c->mean);
    /* Moving delay 0 blurs a profile that spans the move, so it is the last resort. */
    if (fabs(paths.first) > FARTHEST_FIRST_PATH * PREFIX) {
        centre_on(c, position, c->sum);
        return false;
    }
    place_window(c, paths);
    return follows;
}
