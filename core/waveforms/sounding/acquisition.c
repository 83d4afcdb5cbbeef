/* A chirp or a Zadoff-Chu sequence matches nearly as well at many carrier offsets, each with its
 * own delay, and a correlation peak cannot choose among them. So each offset that the correlator
 * saw is judged by how much of the signal a few paths then explain. */
#include "acquisition.h"
#include "frontend/follower.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum {
    ROWS = 8, /* periods behind the verdict */
    CLIMBED_PEAKS = 6,
    FIT_BUDGET = 1 << 18, /* bins fitted in comparing offsets: about a fifth of a second */
    LEAD = 16,            /* samples before the first path, for its skirt and the window's taper */
    CELLS_BEFORE = 4,     /* of delay before the first path, where estimators may look */
};

/* Of the explained energy: a rival that needs a warning, and the least lead that rules one out,
 * which is above the fit's own error. */
#define CLOSE_RIVAL 0.9
#define SURE_LEAD 5e-4
/* And in units of one bin's noise, over which the lead of a true offset rarely wanders. */
#define SURE_LEAD_OVER_NOISE 10.0
/* A path must explain this many bins' noise, which chance rarely does, and this share of all. */
#define PRICE_OVER_NOISE 10.0
#define LEAST_PRICE 3e-4
/* Offsets closer than this many cycles over the reference belong to one peak. A quarter cycle from
 * its top, a peak has 0.81 of its energy. */
#define SAME_PEAK 0.7
#define WORTH_CLIMBING 0.75
/* A spur nearly as strong as the signal has this. A stronger one leaks past the bins that can be
 * left out. */
#define LARGEST_SPUR_SHARE 0.36

typedef struct {
    const sounder *s;
    sounding_signal *found;
    uint32_t antenna;
    double starts[ROWS];
    size_t n_starts;
    double bin_noise, price; /* in the rows' mean: one bin's noise, and what a path must explain */
} trial;

typedef struct {
    double turns, shift, explained;
} verdict;

void period_reader_free(period_reader *r)
{
    demod_destroy(r->demod);
    code_matcher_destroy(r->matcher);
    fade_arena_free(&r->arena);
    *r = (period_reader){0};
}

static bool make_reader(const sounder *s, double gap, period_reader *r)
{
    const sounding_reference *reference = &s->keys->loaded;
    const uint32_t n_rx = s->context->input->n_rx;
    const size_t roomy = fade_fft_size(reference->length + LEAD + (size_t)s->max_delay);
    r->plan = (period_plan){.size = (size_t)fmin(gap, (double)roomy), .n_periods = 1};
    r->plan.lead = r->plan.size / 4 < LEAD ? r->plan.size / 4 : LEAD;
    r->signal = (fade_signal){.struct_size = sizeof r->signal,
                              .type = FADE_WAVEFORM_SOUNDING,
                              .modulation = FADE_QPSK,
                              .rate_hz = NAN};
    if (!describe_periods(&r->arena, reference->samples, reference->length, &r->plan, false,
                          &r->signal)) {
        return false;
    }
    const size_t width = r->signal.n_subcarriers;
    r->grid = fade_arena_alloc(&r->arena, n_rx * width, sizeof(fade_cf));
    r->rows = fade_arena_alloc(&r->arena, ROWS * width, sizeof(fade_cf));
    r->demod = demod_create(&r->signal, 1, n_rx);
    r->matcher = code_matcher_create(r->signal.code_spectrum, width, r->plan.size, s->max_delay);
    return !r->arena.failed && r->demod && r->matcher;
}

bool describe_sounding_shape(fade_arena *arena, const fade_signal *signal, double max_delay,
                             double rate_hz, uint32_t n_rx, frame_shape *shape)
{
    if (!describe_shape(arena, signal, rate_hz, n_rx, "sounding", shape)) {
        return false;
    }
    const double size = signal->fft_size;
    const double before = fmin(CELLS_BEFORE * size / signal->n_subcarriers, size / 4);
    shape->layout.delay_min_s = -before / rate_hz;
    shape->layout.prefix_s = shape->layout.delay_max_s = fmin(max_delay, size - before) / rate_hz;
    shape->has_prefix = false; /* a pause is none */
    return true;
}

bool is_usable(const sounder *s, const period_plan *plan, const occurrences *o, size_t i)
{
    const double size = (double)plan->size;
    const double before = i ? (double)(o->positions[i] - o->positions[i - 1]) : INFINITY;
    const double after =
        i + 1 < o->count ? (double)(o->positions[i + 1] - o->positions[i]) : INFINITY;
    if (size < (double)(s->keys->loaded.length + plan->lead) + floor(s->max_delay)) {
        return fabs(before - size) <= 1 + 1e-4 * size;
    }
    return before >= size && after >= size - (double)plan->lead;
}

static void read_rows(const trial *t, double turns, double shift)
{
    const period_reader *r = &t->found->reader;
    const size_t width = r->signal.n_subcarriers;
    for (size_t row = 0; row < t->n_starts; row++) {
        const double start = t->starts[row] + shift;
        const timing where = {start, t->found->where.scale, turns, turns * (start - t->starts[0]),
                              0};
        demod_run(r->demod, t->s->context->input, &where, r->grid);
        memcpy(r->rows + row * width, r->grid + t->antenna * width, width * sizeof *r->rows);
    }
}

/* Returns the strongest path's shift from where the correlator saw it. */
static double read_at_peak(const trial *t, double turns)
{
    const period_reader *r = &t->found->reader;
    read_rows(t, turns, 0);
    const double shift = code_matcher_peak(r->matcher, r->rows, t->n_starts);
    /* Without a pause any start is as good as another, and these samples are known to be there. */
    if (!t->found->is_regular || r->plan.size > t->s->keys->loaded.length) {
        read_rows(t, turns, shift);
    }
    return shift;
}

/* Only regular periods have the same delay, so that they can be averaged. */
static size_t count_averaged(const trial *t)
{
    return t->found->is_regular ? t->n_starts : 1;
}

static void set_price(trial *t, double turns)
{
    const period_reader *r = &t->found->reader;
    read_at_peak(t, turns);
    const code_match match = code_matcher_run(r->matcher, r->rows, 1);
    t->bin_noise = match.unexplained / r->signal.n_subcarriers / (double)count_averaged(t);
    t->price = fmax(PRICE_OVER_NOISE * t->bin_noise, LEAST_PRICE * match.explained);
}

static verdict try_offset(const trial *t, double turns)
{
    const period_reader *r = &t->found->reader;
    const size_t width = r->signal.n_subcarriers;
    const double shift = read_at_peak(t, turns);
    for (size_t row = 1; row < count_averaged(t); row++) {
        const fade_cf *next = r->rows + row * width;
        const fade_cf turn = fade_turn(cargf(fade_dot(r->rows, next, width)) / (2 * FADE_PI));
        for (size_t k = 0; k < width; k++) {
            r->rows[k] += (next[k] * turn - r->rows[k]) / (float)(row + 1);
        }
    }
    return (verdict){turns, shift, code_matcher_pursue(r->matcher, r->rows, t->price)};
}

/* Climbs to the top of the explained energy, by parabolas. */
static double climb(const trial *t, double turns)
{
    double step = 0.25 / (double)t->s->keys->loaded.length;
    for (size_t pass = 0; pass < 2; pass++, step /= 2) {
        const double left = try_offset(t, turns - step).explained;
        const double right = try_offset(t, turns + step).explained;
        const double bend = 2 * try_offset(t, turns).explained - left - right;
        turns += bend > 0 ? step * fmax(-1, fmin((right - left) / (2 * bend), 1)) : 0;
    }
    return turns;
}

void refine_offset(const sounder *s, sounding_signal *found, uint32_t antenna, double start)
{
    trial t = {.s = s, .found = found, .antenna = antenna, .starts = {start}, .n_starts = 1};
    set_price(&t, found->where.cfo_turns);
    found->where.cfo_turns = climb(&t, found->where.cfo_turns);
}

/* The nearest offset that agrees with the carrier's turn from one occurrence to the next. */
static double snap(const occurrences *o, double scanned_turns, double turns)
{
    const double known = scanned_turns + o->phase_turns / o->gap;
    return o->is_regular ? known + rint((turns - known) * o->gap) / o->gap : turns;
}

static void compare_rivals(const trial *t, const verdict *verdicts, size_t count,
                           const verdict *best)
{
    sounding_signal *found = t->found;
    const double length = (double)t->s->keys->loaded.length, explained = best->explained;
    const double bin_noise = t->bin_noise;
    const double lead = fmax(SURE_LEAD * explained, SURE_LEAD_OVER_NOISE * bin_noise);
    /* The Cramer-Rao bound for a tone. It must be well within the step that snapping takes. */
    const double standard_error = 0.39 / length * sqrt(bin_noise / explained);
    found->knows_offset = !found->is_regular || 4 * standard_error < 0.5 / found->gap;
    for (const verdict *v = verdicts; v < verdicts + count; v++) {
        const double apart = fabs(v->turns - best->turns);
        if (apart * length < SAME_PEAK || v->explained < CLOSE_RIVAL * explained) {
            continue;
        }
        found->knows_offset = found->knows_offset && v->explained < explained - lead;
        if (found->rival_turns == 0 || apart < found->rival_turns) {
            found->rival_turns = apart;
            found->rival_delay =
                fabs(remainder(v->shift - best->shift, (double)found->reader.plan.size));
        }
    }
}

/* With pauses the tried offsets lie up to a quarter cycle from their peaks, which can cost more
 * than a rival does. So the best few peaks are climbed, each in its own place. Returns the highest.
 */
static size_t climb_peaks(const trial *t, const occurrences *o, double scanned_turns,
                          verdict *verdicts, size_t count)
{
    const double length = (double)t->s->keys->loaded.length;
    bool is_done[MAX_TRIED_OFFSETS] = {false};
    size_t best = count;
    for (size_t peak = 0; peak < CLIMBED_PEAKS; peak++) {
        size_t next = count;
        for (size_t i = 0; i < count; i++) {
            next =
                !is_done[i] && (next == count || verdicts[i].explained > verdicts[next].explained)
                    ? i
                    : next;
        }
        if (next == count ||
            (peak && verdicts[next].explained < WORTH_CLIMBING * verdicts[best].explained)) {
            break;
        }
        is_done[next] = true;
        verdicts[next] = try_offset(t, snap(o, scanned_turns, climb(t, verdicts[next].turns)));
        for (size_t i = 0; i < count; i++) {
            is_done[i] =
                is_done[i] || fabs(verdicts[i].turns - verdicts[next].turns) * length < SAME_PEAK;
        }
        best = peak == 0 || verdicts[next].explained > verdicts[best].explained ? next : best;
    }
    return best;
}

static verdict choose_offset(const trial *t, const occurrences *o, const offset_list *offsets)
{
    const size_t affordable = 2 + FIT_BUDGET / t->found->reader.signal.n_subcarriers;
    verdict verdicts[MAX_TRIED_OFFSETS] = {0};
    size_t count = 0, best = 0, i = 0;
    for (; i < offsets->count && count < affordable; i++) {
        const double turns = snap(o, offsets->turns[0], offsets->turns[i]);
        bool is_new =
            count == 0 || fabs(turns) <= offsets->reach + 0.25 / (double)t->s->keys->loaded.length;
        for (size_t n = 0; n < count; n++) {
            is_new = is_new && verdicts[n].turns != turns;
        }
        if (is_new) {
            verdicts[count] = try_offset(t, turns);
            best = verdicts[count].explained > verdicts[best].explained ? count : best;
            count++;
        }
    }

    const bool has_pause = !o->is_regular || o->gap > 1.5 * (double)t->s->keys->loaded.length;
    const verdict chosen =
        verdicts[has_pause && count ? climb_peaks(t, o, offsets->turns[0], verdicts, count) : best];
    compare_rivals(t, verdicts, count, &chosen);
    /* The true offset may be a rival that was not tried, or lie between two that were. */
    if (t->found->rival_turns > 0 && (has_pause || i < offsets->count || i == MAX_TRIED_OFFSETS)) {
        t->found->knows_offset = false;
    }
    return chosen;
}

/* Whole periods within first..end: in a row if they are regular. */
static void choose_rows(trial *t, const occurrences *o, int64_t first, int64_t end)
{
    const period_plan *plan = &t->found->reader.plan;
    for (size_t i = 0; i < o->count && t->n_starts < ROWS; i++) {
        const double place = o->is_regular
                                 ? (double)o->positions[0] + (double)(i + 1) * o->gap * o->scale
                                 : (double)o->positions[i];
        const double start = place - (double)plan->lead;
        if (start >= (double)first && start + (double)plan->size <= (double)end &&
            (o->is_regular ? i + 1 < o->count : is_usable(t->s, plan, o, i))) {
            t->starts[t->n_starts++] = start;
        }
    }
}

static fade_status refuse(const sounding_signal *found, const code_match *match, double mismatch,
                          fade_error *err)
{
    const double explained = fmax(match->explained, 0);
    return fade_error_set(
        err, FADE_AGAIN,
        "a signal resembles the reference, which explains only %.0f%% of it%s; check that "
        "waveform.reference is what is sent, at the capture's sample rate",
        100 * explained / (explained + mismatch),
        found->is_regular ? "" : " and the noise, and it does not repeat regularly");
}

fade_status acquire(const sounder *s, int64_t first, size_t count, sounding_signal *found,
                    fade_error *err)
{
    const double rate_hz = s->context->input->rate_hz, max_cfo_hz = s->keys->max_cfo_hz;
    const size_t length = s->keys->loaded.length;
    offset_list offsets;
    *found = (sounding_signal){0};
    correlator_find_offsets(s->correlator, first, count,
                            (isnan(max_cfo_hz) ? USUAL_CFO_HZ : max_cfo_hz) / rate_hz,
                            !isnan(max_cfo_hz), &offsets);
    const occurrences *o =
        offsets.count ? correlator_scan(s->correlator, first, count, offsets.turns[0]) : NULL;
    if (!o || o->count == 0) {
        return fade_error_set(
            err, FADE_AGAIN,
            "searched for the reference of %zu samples within %.3g kHz of the carrier", length,
            offsets.reach * rate_hz / 1e3);
    }
    if (o->gap < (double)length) {
        return fade_error_set(
            err, FADE_AGAIN,
            "a signal resembles the reference of %zu samples, but comes again after "
            "%.0f; check that waveform.reference is one period, at the capture's sample rate",
            length, o->gap);
    }
    *found = (sounding_signal){.is_regular = o->is_regular,
                               .gap = o->gap,
                               .first_position = o->positions[0],
                               .where.scale = o->is_regular ? o->scale : 1};
    if (!make_reader(s, o->gap, &found->reader)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the search");
    }
    trial t = {.s = s, .found = found, .antenna = o->antenna};
    choose_rows(&t, o, first, first + (int64_t)count);
    if (t.n_starts == 0) {
        return fade_error_set(
            err, FADE_AGAIN,
            "the reference occurs, but neither twice in a row nor with %.3g us of "
            "pause around it; a shorter waveform.max_delay_s needs less",
            (s->max_delay + LEAD) / rate_hz * 1e6);
    }
    set_price(&t, snap(o, offsets.turns[0], offsets.turns[0]));
    const verdict v = choose_offset(&t, o, &offsets);
    read_at_peak(&t, v.turns);
    const code_match match =
        code_matcher_run(found->reader.matcher, found->reader.rows, t.n_starts);
    if (match.spur_share > LARGEST_SPUR_SHARE) {
        return fade_error_set(err, FADE_AGAIN,
                              "a narrow signal in the reference's band is about as strong as all "
                              "the rest, or stronger");
    }
    /* Only regular periods tell noise from what is wrong with the reference. */
    const double mismatch = o->is_regular ? match.repeating : match.unexplained;
    if (!(mismatch < WORST_MISMATCH * match.explained)) {
        return refuse(found, &match, mismatch, err);
    }
    found->where.start = t.starts[0] + v.shift;
    found->where.cfo_turns = v.turns;
    return FADE_OK;
}
