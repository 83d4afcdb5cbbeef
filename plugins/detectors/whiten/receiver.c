#include "receiver.h"

#include <fadescope/dsp.h>
#include <fadescope/signal.h>

#include <math.h>
#include <string.h>

enum {
    LEVEL_PASSES = 2, /* the first starts from a guess, and the second from a measurement */
    ACQUIRE_TRIALS = 4 * SEARCH_MOVES, /* bounds the first frame's time */
    ACQUIRE_FRAMES = 32,               /* after a start, every frame has a trial */
    TRIAL_INTERVAL = 4,                /* and later one in this many */
};
/* Of the latest frame: a memory of four, short enough to follow fading. */
#define LEVEL_WEIGHT 0.25
/* A step of 10 dB in the mean over a frame and all antennas is taken as a change of gain. */
#define POWER_JUMP 10

/* Decisions that are mostly noise, fed back, make a signal of it. Under the first SINR they no
 * longer help, and under the second they would flatter the figures by more than 1 dB. */
#define MIN_ROUNDS_SINR_DB 0
#define MIN_MEASURING_SINR_DB 6

static size_t grid_size(const receiver *r)
{
    return (size_t)r->layout->n_symbols * r->layout->n_subcarriers;
}

static uint32_t n_tiles(const receiver *r)
{
    return r->time.n_spans * r->freq.n_spans;
}

void receiver_init(receiver *r, fade_arena *arena)
{
    const size_t size = grid_size(r), n_data = r->output->map.count;
    r->known = fade_arena_alloc(arena, size, sizeof *r->known);
    r->symbols = fade_arena_alloc(arena, size, sizeof *r->symbols);
    r->reliability = fade_arena_alloc(arena, size, sizeof *r->reliability);
    r->variances = fade_arena_alloc(arena, size, sizeof *r->variances);
    r->decisions = fade_arena_alloc(arena, n_data, sizeof *r->decisions);
    r->decision_variances = fade_arena_alloc(arena, n_data, sizeof *r->decision_variances);
    r->first_variances = fade_arena_alloc(arena, n_data, sizeof *r->first_variances);
}

static void use_pilots(receiver *r, const fade_frame *frame)
{
    const uint8_t *elements = r->layout->elements;
    const size_t size = grid_size(r);
    memcpy(r->known, frame->pilots, size * sizeof *r->known);
    for (size_t i = 0; i < size; i++) {
        r->reliability[i] = elements[i] == FADE_ELEMENT_PILOT;
    }
}

static void forget_symbols(receiver *r)
{
    const size_t size = grid_size(r);
    for (size_t i = 0; i < size; i++) {
        r->symbols[i] = 0;
        r->variances[i] = INFINITY;
    }
}

/* A decision's variance adds to the noise of its element, and lowers its weight to match. */
static void use_decisions(receiver *r)
{
    const soft_output *o = r->output;
    soft_symbols(o->modulation, o->symbols, o->variances, o->map.count, r->decisions,
                 r->decision_variances);
    if (o->spreader) {
        respread(o->spreader, r->decisions, r->decision_variances);
    }
    for (size_t i = 0; i < o->map.count; i++) {
        const uint32_t element = o->map.index[i];
        const float variance = soft_variance(r->variances[element]);
        r->known[element] = r->decisions[i];
        r->reliability[element] = variance / (variance + r->decision_variances[i]);
    }
}

/* From the pilots on the first pass, and from the last pass's residuals on later ones. */
static bool find_interferer(tile *t, bool first)
{
    if (first ? !tile_fit_pilots(t) : t->n_rx > 1 && tile_weights(t, false) == 0) {
        return false;
    }
    if (!tile_direction(t)) {
        return false;
    }
    if (!first) {
        tile_set_channel(t);
        tile_residual_levels(t);
    }
    return true;
}

static void add_to_report(const tile *t, receiver_report *report)
{
    const double weight = 1.0 / ++report->n_tiles;
    const size_t n = t->n_rx * t->size;
    const double signal_lin = t->power_lin * fade_energy(t->channel, n) / (double)n;
    report->signal_lin += weight * (signal_lin - report->signal_lin);
    report->disturbance_lin +=
        weight * (t->power_lin * t->levels.disturbance - report->disturbance_lin);
    report->noise_lin += weight * (t->power_lin * t->levels.noise - report->noise_lin);
    report->signal_share += weight * (t->signal - report->signal_share);
    report->noise_eig_share += weight * (t->levels.noise_eig - report->noise_eig_share);
    report->dof_share += weight * (t->levels.dof_share - report->dof_share);
    report->fewest_rx = t->n_rx < report->fewest_rx ? t->n_rx : report->fewest_rx;
    report->rank = t->channel_basis.rank;
}

static double mean_squared_error(const soft_output *o)
{
    const size_t n = o->map.count;
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < n; i++) {
        sum += 1 / (1 + 1 / o->variances[i]);
    }
    return sum / (double)n;
}

/* The first pass knows the pilots only. In later ones, a tile that fails keeps its results. */
static receiver_report run_pass(receiver *r, const fade_frame *frame, const tile_model *model,
                                bool first)
{
    const tile_input input = {frame->received, r->known, r->reliability};
    receiver_report report = {.fewest_rx = r->layout->n_rx, .from_decisions = !first};
    tile *t = &r->tile;
    if (first) {
        forget_symbols(r);
    }
    for (uint32_t index = 0; index < n_tiles(r); index++) {
        if (tile_load(t, index, &input, model) && find_interferer(t, first) &&
            tile_fit_channel(t)) {
            tile_set_channel(t);
            tile_combine(t, r->symbols, r->variances);
            add_to_report(t, &report);
        } else {
            memset(t->gains, 0, t->max_unknowns * sizeof *t->gains);
        }
    }
    soft_output_collect(r->output, r->symbols, r->variances);
    report.sinr_db = soft_sinr_db(r->output->variances, r->output->map.count);
    report.error_lin = mean_squared_error(r->output);
    return report;
}

/* Runs the first pass, and if asked compares it with one under a neighbouring setting. */
static receiver_report first_pass(receiver *r, const fade_frame *frame, const tile_model *model,
                                  bool with_trial, bool *moved)
{
    tile_model candidate;
    with_trial = with_trial && search_propose(&r->search, &candidate);
    const double candidate_error_lin =
        with_trial ? run_pass(r, frame, &candidate, true).error_lin : 0;
    const receiver_report report = run_pass(r, frame, model, true);
    *moved = with_trial && search_accept(&r->search, log(report.error_lin / candidate_error_lin));
    return report;
}

static void note_levels(receiver *r, const receiver_report *report, double weight)
{
    /* A prior under the noise would shrink the channel, and with it the next prior. */
    search_note_levels(&r->search, report->noise_lin,
                       fmax(report->signal_share, report->noise_eig_share), weight);
}

/* The levels that are assumed shape the fit that measures them, so it takes a few passes. */
static void iterate_levels(receiver *r, const fade_frame *frame)
{
    search_note_levels(&r->search, r->power_lin / 100, 1, 1);
    for (int i = 0; i < LEVEL_PASSES; i++) {
        const tile_model model = search_model(&r->search);
        const receiver_report report = run_pass(r, frame, &model, true);
        note_levels(r, &report, 1);
    }
}

/* Climbs as far as one frame can show. */
static void acquire(receiver *r, const fade_frame *frame)
{
    for (int i = 0, still = 0; i < ACQUIRE_TRIALS && still < SEARCH_MOVES; i++) {
        const tile_model model = search_model(&r->search);
        bool moved = false;
        const receiver_report report = first_pass(r, frame, &model, true, &moved);
        note_levels(r, &report, 1);
        still = moved ? 0 : still + 1;
    }
}

/* On the first frame, and where the gain may have changed, the levels of earlier frames are void.
 */
static void prepare(receiver *r, const fade_frame *frame)
{
    const size_t n = grid_size(r) * r->layout->n_rx;
    const double before_lin = r->power_lin;
    r->power_lin = fade_energy(frame->received, n) / (double)n;
    const bool first = r->search.n_frames == 0;
    const bool jumped =
        r->power_lin > POWER_JUMP * before_lin || before_lin > POWER_JUMP * r->power_lin;
    use_pilots(r, frame);
    search_follow(&r->search, frame);
    if (first || jumped) {
        iterate_levels(r, frame);
    }
    if (first && r->search.tracked_noise_lin > 0) {
        acquire(r, frame);
    }
}

/* A fit to decisions confirms them, the wrong ones too, so the last pass's variances give LLRs that
 * are too sure. The first pass's are honest, but describe a worse estimate. In simulations from 1
 * to 8 dB apart, their geometric mean predicted the bit errors. */
static receiver_report run_rounds(receiver *r, const fade_frame *frame, const tile_model *model)
{
    const soft_output *o = r->output;
    receiver_report report = {0};
    memcpy(r->first_variances, o->variances, o->map.count * sizeof *r->first_variances);
    for (uint32_t round = 0; round < r->rounds; round++) {
        use_decisions(r);
        report = run_pass(r, frame, model, false);
    }
    for (size_t i = 0; i < o->map.count; i++) {
        o->variances[i] = sqrtf(o->variances[i]) * sqrtf(r->first_variances[i]);
    }
    return report;
}

receiver_report receiver_run(receiver *r, const fade_frame *frame)
{
    search *s = &r->search;
    prepare(r, frame);
    const tile_model model = search_model(s);
    const bool with_trial = s->n_frames < ACQUIRE_FRAMES || s->n_frames % TRIAL_INTERVAL == 0;
    bool moved = false;
    receiver_report report = first_pass(r, frame, &model, with_trial && s->n_frames > 0, &moved);
    if (r->rounds > 0 && report.sinr_db > MIN_ROUNDS_SINR_DB) {
        const receiver_report last = run_rounds(r, frame, &model);
        report = report.sinr_db > MIN_MEASURING_SINR_DB && last.n_tiles > 0 ? last : report;
    }
    if (report.n_tiles > 0) {
        note_levels(r, &report, LEVEL_WEIGHT);
        s->n_frames++;
    }
    return report;
}
