#include "follower.h"
#include "stft.h"
#include "tracker.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* In standard deviations of noise. Frames that may hold no downlink need more. */
#define DETECTION_THRESHOLD 3.0
#define OPTIONAL_FRAME_THRESHOLD 5.0
#define LTE_SEARCH_S 21.5e-3 /* two whole radio frames, wherever they start */
#define REST_S 0.2

enum { MISSES_TO_LOSE = 20, SURVEY_EVERY = 8, CENTRE_EVERY = 256, EAGER_SEARCHES = 5 };

typedef enum { SEARCHING, PULLING_IN, FOLLOWING } front_state;

struct front {
    const waveform_settings *settings;
    const fade_signal *configured;
    samples *input;
    bool live, synced, shape_is_new, has_cell, broke;
    front_state state;
    double time_s;
    uint64_t elapsed;
    uint32_t failed_searches;
    acquisition found;

    fade_arena arena; /* of the shape */
    frame_shape shape;
    fade_signal signal;
    double frame_length, nominal_scale;
    demod *demod;
    tracker *tracker;
    blind *blind;

    timing where;
    double first_time_s;
    uint64_t count, first_count; /* frames since some subframe 0 */
    uint64_t pulled_in_until;    /* frames before this one have already taught the tracker */
    int64_t search_end;
    uint32_t misses;
};

static void drop_shape(front *f)
{
    demod_destroy(f->demod);
    tracker_destroy(f->tracker);
    blind_destroy(f->blind);
    fade_arena_free(&f->arena);
    f->demod = NULL;
    f->tracker = NULL;
    f->blind = NULL;
}

/* The widest standard cell that fits inside the converter's filter. */
static uint32_t captured_prb(const fade_lte_cell *cell, double rate_hz)
{
    uint32_t prb = 6;
    for (uint32_t code = 1; fade_lte_width(code) && fade_lte_width(code) <= cell->prb; code++) {
        const double width_hz = 12 * fade_lte_width(code) * FADE_LTE_SPACING_HZ;
        prb = width_hz <= 0.95 * rate_hz ? fade_lte_width(code) : prb;
    }
    return prb;
}

static fade_status make_shape(front *f, const fade_lte_cell *cell, fade_error *err)
{
    drop_shape(f);
    const uint32_t n_rx = f->input->n_rx;
    f->signal = *f->configured;
    f->shape = (frame_shape){.n_pilot_frames = cell ? LTE_SUBFRAMES : 1, .is_lte = cell != NULL};
    f->shape.cell = cell ? *cell : (fade_lte_cell){0};
    bool made = !cell || describe_lte(&f->arena, cell, 12 * captured_prb(cell, f->input->rate_hz),
                                      &f->signal);
    if (f->signal.type == FADE_WAVEFORM_BLIND) {
        f->blind = blind_create(&f->arena, (size_t)f->settings->block_samples, n_rx, &f->signal);
        made = f->blind != NULL;
    }
    if (made &&
        check_grid_size(f->signal.n_tx, n_rx, f->signal.n_symbols, f->signal.n_subcarriers, err)) {
        return FADE_ERR_RANGE;
    }
    const double own_rate_hz = cell ? f->signal.rate_hz : f->input->rate_hz;
    f->nominal_scale = f->input->rate_hz / own_rate_hz;
    made = made &&
           describe_layout(&f->arena, &f->signal, f->settings, own_rate_hz, n_rx, &f->shape.layout);
    f->demod = made && !f->blind ? demod_create(&f->signal, f->nominal_scale, n_rx) : NULL;
    if (!made || (!f->demod && !f->blind)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
    }
    f->frame_length =
        f->blind ? (double)f->settings->block_samples : signal_frame_length(&f->signal);
    f->shape.layout.frame_period_s = f->frame_length / own_rate_hz;
    /* A multicast subframe has reference signals in its first two symbols only. */
    f->tracker = f->synced ? tracker_create(&f->signal, &f->shape.layout, cell ? 2 : 0, err) : NULL;
    f->shape_is_new = true;
    return f->synced && !f->tracker ? fade_error_prefix(err, "use `sync: none` with this waveform")
                                    : FADE_OK;
}

static fade_status prepare(front *f, fade_error *err)
{
    const waveform_settings *w = f->settings;
    if (w->type == FADE_WAVEFORM_CSI) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "the waveform csi takes a .npy file, not samples");
    }
    if (w->type != FADE_WAVEFORM_LTE) {
        return make_shape(f, NULL, err);
    }
    if (f->input->rate_hz < 1.92e6 * (1 - 1e-4) || f->input->rate_hz > 500e6) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "LTE needs 1.92 to 500 MS/s, and the input has %.6g MS/s",
                              f->input->rate_hz / 1e6);
    }
    const fade_lte_cell cell = {(uint32_t)w->cell_id, (uint32_t)w->prb, (uint32_t)w->ports, false,
                                false};
    return f->synced ? FADE_OK : make_shape(f, &cell, err);
}

front *front_create(const settings *config, samples *input, bool live, fade_error *err)
{
    front *f = calloc(1, sizeof *f);
    if (!f) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    *f = (front){
        .settings = &config->waveform, .configured = &config->signal, .input = input, .live = live};
    input->removes_dc = f->settings->sync != SYNC_NONE;
    f->synced = input->removes_dc && f->settings->type != FADE_WAVEFORM_BLIND;
    if (prepare(f, err) != FADE_OK) {
        front_destroy(f);
        return NULL;
    }
    return f;
}

void front_destroy(front *f)
{
    if (f) {
        drop_shape(f);
        free(f);
    }
}

void front_restart(front *f, double time_s, uint64_t elapsed)
{
    f->time_s = time_s;
    f->elapsed = elapsed;
    f->state = SEARCHING;
    f->broke = false;
}

const frame_shape *front_shape(const front *f)
{
    return &f->shape;
}

const acquisition *front_acquisition(const front *f)
{
    return &f->found;
}

static void advance(front *f, int64_t frames)
{
    timing_move(&f->where, (double)frames * f->frame_length);
    f->count += (uint64_t)frames;
}

static int64_t frame_end(const front *f)
{
    const double length = (f->frame_length - f->where.backoff) * f->where.scale;
    return (int64_t)floor(f->where.start + length + 0.5);
}

/* Goes to the earliest frame that starts at `position` or after, give or take its prefix. */
static void seek(front *f, int64_t position)
{
    const double slack = fmax(0.5, f->signal.prefixes[0] / 2.0);
    advance(f, (int64_t)ceil((((double)position - f->where.start) / f->where.scale - slack) /
                             f->frame_length));
}

static front_event begin(front *f)
{
    f->first_time_s = f->time_s + f->where.start / f->input->rate_hz;
    f->first_count = f->count;
    f->misses = f->failed_searches = 0;
    f->state = FOLLOWING;
    return FRONT_LOCK;
}

static front_event begin_without_sync(front *f)
{
    const double cycle = f->frame_length * f->nominal_scale * f->shape.n_pilot_frames;
    f->where = (timing){.start = f->blind ? 0 : -fmod((double)f->elapsed, cycle),
                        .scale = f->nominal_scale};
    f->count = 0;
    seek(f, 0);
    return begin(f);
}

static double search_length(const front *f)
{
    if (f->settings->type == FADE_WAVEFORM_LTE) {
        return LTE_SEARCH_S * f->input->rate_hz;
    }
    /* Enough symbols to average the noise, and enough frames to see the clock. */
    const double symbols = f->settings->type == FADE_WAVEFORM_DSSS
                               ? 32.0 * (double)(f->settings->data_periods + 1)
                               : 160;
    return (fmax(3, ceil(symbols / f->signal.n_symbols)) + 1) * f->frame_length;
}

static bool same_cell(const fade_lte_cell *a, const fade_lte_cell *b)
{
    return a->cell_id == b->cell_id && a->prb == b->prb && a->ports == b->ports &&
           a->tdd == b->tdd && a->extended_prefix == b->extended_prefix;
}

static fade_status look(front *f, const search *s, fade_error *err)
{
    if (f->settings->type != FADE_WAVEFORM_LTE) {
        return f->settings->type == FADE_WAVEFORM_OFDM ? search_ofdm(s, &f->found, err)
                                                       : search_dsss(s, &f->found, err);
    }
    acquisition found = {0};
    fade_status status = f->has_cell ? search_lte(s, &f->found, &found, err) : FADE_AGAIN;
    status = status == FADE_AGAIN ? search_lte(s, NULL, &found, err) : status;
    if (status != FADE_OK) {
        return status;
    }
    f->found = found;
    f->has_cell = true;
    return f->demod && same_cell(&found.cell, &f->shape.cell) ? FADE_OK
                                                              : make_shape(f, &found.cell, err);
}

static front_event give_up(front *f)
{
    const bool rests = f->live && ++f->failed_searches > EAGER_SEARCHES;
    samples_drop_before(f->input,
                        f->search_end + (rests ? (int64_t)(REST_S * f->input->rate_hz) : 0));
    f->state = SEARCHING;
    return FRONT_MISS;
}

static front_event step_search(front *f, bool last, fade_error *err)
{
    const double held = (double)(f->input->end - f->input->first), length = search_length(f);
    if (held < (last ? fmin(length, f->demod && !f->shape.is_lte ? f->frame_length : length / 4)
                     : length)) {
        return FRONT_WAIT;
    }
    const double spacing_hz =
        f->settings->type == FADE_WAVEFORM_OFDM ? f->input->rate_hz / f->signal.fft_size : 0;
    const search s = {f->input,
                      f->input->first,
                      (size_t)fmin(held, length),
                      f->settings,
                      &f->signal,
                      isnan(f->settings->max_cfo_hz)
                          ? fmin(fmax(100e3, 8 * spacing_hz), f->input->rate_hz / 4)
                          : f->settings->max_cfo_hz};
    f->search_end = s.first + (int64_t)s.count;
    samples_survey(f->input, s.first, s.count);
    const fade_status status = look(f, &s, err);
    if (status != FADE_OK) {
        return status == FADE_AGAIN ? give_up(f) : FRONT_ERROR;
    }
    f->state = PULLING_IN;
    return FRONT_BREAK;
}

/* Demodulates the frame, and says whether the signal is in it. */
static bool read_frame(front *f, fade_cf *grid, bool *expected)
{
    const uint32_t subframe = (uint32_t)(f->count % f->shape.n_pilot_frames);
    const bool tdd = f->shape.cell.tdd;
    *expected = !f->shape.is_lte || subframe % 5 == 0 || (!tdd && subframe % 5 == 4);
    /* In TDD these are uplink, or may be cut short for it. And the first frame, which all
     * others are compared with, must be a sure one. */
    if ((tdd && (subframe == 1 || subframe == 2 || subframe == 6)) ||
        (f->tracker && !*expected && !tracker_updates(f->tracker))) {
        tracker_skip(f->tracker);
        return false;
    }
    if (f->blind) {
        blind_run(f->blind, f->input, (int64_t)f->where.start, grid);
        return true;
    }
    demod_run(f->demod, f->input, &f->where, grid);
    const fade_layout *l = &f->shape.layout;
    const fade_frame frame = {
        sizeof frame,
        0,
        0,
        l->times_s,
        grid,
        l->pilots + (size_t)subframe * l->n_tx * l->n_symbols * l->n_subcarriers};
    return !f->tracker || tracker_measure(f->tracker, &frame) >
                              (*expected && tracker_updates(f->tracker) ? DETECTION_THRESHOLD
                                                                        : OPTIONAL_FRAME_THRESHOLD);
}

/* Lets the tracker learn from the searched samples and then goes back over them, so that even the
 * first frame has the right clock and carrier. */
static front_event step_pull_in(front *f, fade_cf *grid, fade_error *err)
{
    f->where = f->found.where;
    f->count = (uint64_t)LTE_SUBFRAMES * 100 + f->found.subframe;
    tracker_reset(f->tracker);
    uint64_t n_frames = 0;
    for (seek(f, f->input->first); frame_end(f) <= f->search_end; advance(f, 1), n_frames++) {
        bool expected = false;
        const bool present = read_frame(f, grid, &expected);
        if (tracker_jump(f->tracker)) {
            break;
        }
        if (present) {
            tracker_update(f->tracker, &f->where);
            if (tracker_updates(f->tracker) == 1) {
                tracker_centre(f->tracker, &f->where, true);
            }
        }
    }
    if (tracker_updates(f->tracker) < (n_frames > 2 ? 2 : 1)) {
        fade_error_set(err, FADE_AGAIN,
                       "a signal like the configured one came and went, or is too weak to follow");
        return give_up(f);
    }
    tracker_centre(f->tracker, &f->where, true);
    f->pulled_in_until = f->count;
    seek(f, f->input->first);
    return begin(f);
}

static void describe_frame(const front *f, frame_facts *facts)
{
    *facts =
        (frame_facts){.time_s = f->first_time_s + (double)(f->count - f->first_count) *
                                                      f->shape.layout.frame_period_s,
                      .count = f->count - f->first_count,
                      .pilot_frame = (uint32_t)(f->count % f->shape.n_pilot_frames),
                      .end = frame_end(f),
                      .cfo_hz = f->synced ? f->where.cfo_turns * f->input->rate_hz : NAN,
                      .clock_ppm = f->synced ? (f->nominal_scale / f->where.scale - 1) * 1e6 : NAN};
}

static front_event lose(front *f, const char *why, fade_error *err)
{
    fade_error_set(err, FADE_AGAIN, "%s", why);
    f->found.where.cfo_turns = f->where.cfo_turns;
    f->state = SEARCHING;
    return FRONT_LOST;
}

static front_event step_follow(front *f, bool last, fade_cf *grid, frame_facts *facts,
                               fade_error *err)
{
    /* The chirp-z window reaches a little further than the plain one. */
    const int64_t margin = last || !f->synced ? 0 : lround(f->where.backoff * f->where.scale) + 2;
    while (frame_end(f) + margin <= f->input->end) {
        if ((f->count - f->first_count) % SURVEY_EVERY == 0 || f->blind || f->misses) {
            samples_survey(f->input, (int64_t)f->where.start,
                           (size_t)(f->frame_length * f->where.scale));
        }
        bool expected = false;
        const bool present = read_frame(f, grid, &expected);
        /* Past the searched frames only, so that a new search always starts further on. */
        const char *jump =
            f->tracker && f->count >= f->pulled_in_until ? tracker_jump(f->tracker) : NULL;
        if (jump) {
            return lose(f, jump, err);
        }
        describe_frame(f, facts);
        if (f->tracker && f->count < f->pulled_in_until) {
            tracker_forget_skips(f->tracker);
        } else if (f->tracker && present) {
            tracker_update(f->tracker, &f->where);
            f->broke = tracker_updates(f->tracker) % CENTRE_EVERY == 0 &&
                       tracker_centre(f->tracker, &f->where, false);
        }
        advance(f, 1);
        samples_drop_before(f->input, (int64_t)fmin(floor(f->where.start) - 2, (double)facts->end));
        f->misses = present ? 0 : f->misses + expected;
        if (present) {
            return FRONT_FRAME;
        }
        if (f->misses >= MISSES_TO_LOSE) {
            return lose(f, "lost the signal", err);
        }
    }
    return FRONT_WAIT;
}

front_event front_step(front *f, bool last, fade_cf *grid, frame_facts *facts, fade_error *err)
{
    if (f->shape_is_new || f->broke) {
        const front_event event = f->shape_is_new ? FRONT_SHAPE : FRONT_BREAK;
        f->shape_is_new = f->broke = false;
        return event;
    }
    if (f->state == SEARCHING) {
        return f->synced ? step_search(f, last, err) : begin_without_sync(f);
    }
    return f->state == PULLING_IN ? step_pull_in(f, grid, err)
                                  : step_follow(f, last, grid, facts, err);
}
