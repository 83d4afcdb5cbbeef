#include "follower.h"
#include "tracker.h"

#include <math.h>
#include <stdlib.h>

/* Detection thresholds, in standard deviations of noise. A frame that may hold no signal needs
 * more, since nothing but the threshold then keeps noise out. */
#define DETECTION_THRESHOLD 3.0
#define OPTIONAL_FRAME_THRESHOLD 5.0
/* A search takes longer than its samples last, so after a few misses a live one skips this long. */
#define REST_S 0.2

enum {
    MISSES_TO_LOSE = 20, /* frames in a row: longer than a deep fade at walking speed hides one */
    SURVEY_EVERY = 8,    /* frames between measurements of level and DC */
    CENTRE_EVERY = 256,  /* frames between checks that the paths are still in the window */
    EAGER_SEARCHES = 5,
    COUNT_ORIGIN = 1000, /* cycles of pilots, so that going back never counts below 0 */
};

typedef enum { SEARCHING, PULLING_IN, FOLLOWING } follower_state;

struct follower {
    const waveform_context *context;
    const frame_port *port;
    samples *input;
    const link_keys *keys;
    search_plan plan;
    bool synced, announces_lock;
    follower_state state;
    double time_s;
    uint64_t elapsed;
    int64_t cursor; /* the oldest sample that it needs */
    uint32_t failed_searches;
    size_t told_tones;

    followed_signal sent;
    double frame_length;
    demod *demod;
    tracker *tracker;

    timing where;
    size_t n_early; /* the next frame's symbols that are already in the grid */
    double first_time_s;
    uint64_t count, first_count; /* frames since some first frame of pilots */
    uint64_t pulled_in_until;    /* frames before this one have already taught the tracker */
    int64_t search_end;
    uint32_t misses;
    uint64_t heard_frames; /* a bit for each frame of the pilots' cycle that has held the signal */
};

static void drop_signal(follower *f)
{
    demod_destroy(f->demod);
    tracker_destroy(f->tracker);
    fade_arena_free(&f->sent.arena);
    f->demod = NULL;
    f->tracker = NULL;
}

fade_status follower_adopt(follower *f, followed_signal *sent, fade_error *err)
{
    drop_signal(f);
    f->sent = *sent;
    const fade_signal *signal = &f->sent.signal;
    if (check_grid_size(signal->n_tx, f->input->n_rx, signal->n_symbols, signal->n_subcarriers,
                        err)) {
        return FADE_ERR_RANGE;
    }
    f->demod = sent->arena.failed ? NULL : demod_create(signal, sent->scale, f->input->n_rx);
    if (!f->demod) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
    }
    f->frame_length = signal_frame_length(signal);
    f->tracker =
        f->synced ? tracker_create(signal, &f->sent.shape.layout, sent->first_symbol, err) : NULL;
    return f->synced && !f->tracker ? fade_error_prefix(err, "use `sync: none` with this waveform")
                                    : FADE_OK;
}

follower *follower_create(const waveform_context *context, const link_keys *keys,
                          const search_plan *plan, followed_signal *sent, fade_error *err)
{
    follower *f = calloc(1, sizeof *f);
    if (!f) {
        fade_arena_free(sent ? &sent->arena : &(fade_arena){0});
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    *f = (follower){.context = context,
                    .port = context->port,
                    .input = context->input,
                    .keys = keys,
                    .plan = *plan,
                    .synced = keys->sync != SYNC_NONE};
    f->input->removes_dc = f->synced;
    if (sent && follower_adopt(f, sent, err) != FADE_OK) {
        follower_destroy(f);
        return NULL;
    }
    return f;
}

void follower_destroy(void *state)
{
    if (state) {
        drop_signal(state);
        free(state);
    }
}

void follower_restart(void *state, double time_s, uint64_t elapsed)
{
    follower *f = state;
    f->time_s = time_s;
    f->elapsed = elapsed;
    f->state = SEARCHING;
    f->cursor = 0;
}

void follower_resume(follower *f)
{
    f->state = SEARCHING;
    f->cursor = f->input->first;
}

double follower_search_length(const fade_signal *signal, double n_symbols)
{
    return (fmax(3, ceil(n_symbols / signal->n_symbols)) + 1) * signal_frame_length(signal);
}

static void advance(follower *f, int64_t frames)
{
    timing_move(&f->where, (double)frames * f->frame_length);
    f->count += (uint64_t)frames;
    f->n_early = 0;
}

static int64_t frame_end(const follower *f)
{
    const double length = (f->frame_length - f->where.backoff) * f->where.scale;
    return (int64_t)floor(f->where.start + length + 0.5);
}

/* Goes to the earliest frame that starts at `position` or after, give or take its prefix. */
static void seek(follower *f, int64_t position)
{
    const double slack = fmax(0.5, f->sent.signal.prefixes[0] / 2.0);
    advance(f, (int64_t)ceil((((double)position - f->where.start) / f->where.scale - slack) /
                             f->frame_length));
}

static void begin(follower *f)
{
    f->first_time_s = f->time_s + f->where.start / f->input->rate_hz;
    f->first_count = f->count;
    f->misses = f->failed_searches = 0;
    f->heard_frames = 0;
    f->announces_lock = true;
    f->state = FOLLOWING;
}

static void begin_without_sync(follower *f)
{
    const double cycle = f->frame_length * f->sent.scale * f->sent.shape.n_pilot_frames;
    f->where = (timing){.start = -fmod((double)f->elapsed, cycle), .scale = f->sent.scale};
    f->count = 0;
    seek(f, 0);
    begin(f);
}

static void give_up(follower *f, const char *sought)
{
    /* A further cell is mostly absent. One that was found, and proved too weak in those few frames,
     * is worth another try at once. */
    const bool is_absent = f->plan.is_extra && f->state == SEARCHING;
    const bool rests = is_absent || ((f->context->live || f->plan.is_extra) &&
                                     ++f->failed_searches > EAGER_SEARCHES);
    samples_drop_before(f->input,
                        f->search_end + (rests ? (int64_t)(REST_S * f->input->rate_hz) : 0));
    f->state = SEARCHING;
    if (!f->plan.is_extra) {
        f->port->miss(f->port->user, sought);
    }
}

static fade_status step_search(follower *f, bool last, fade_error *err)
{
    const double held = (double)(f->input->end - f->input->first);
    if (held < (last ? fmin(f->plan.length, f->plan.least_length) : f->plan.length)) {
        return FADE_AGAIN;
    }
    const double usual_hz = fmin(fmax(USUAL_CFO_HZ, 8 * f->plan.spacing_hz), f->input->rate_hz / 4);
    const search s = {f->input, f->input->first, (size_t)fmin(held, f->plan.length),
                      f->demod ? &f->sent.signal : NULL,
                      isnan(f->keys->max_cfo_hz) ? usual_hz : f->keys->max_cfo_hz};
    f->search_end = s.first + (int64_t)s.count;
    samples_survey(f->input, s.first, s.count);
    timing found = f->where;
    const fade_status status = f->plan.method(f->plan.user, &s, &found, err);
    if (status == FADE_OK && f->input->n_tones > f->told_tones) {
        send_event(&f->port->events, "warning", json_pack("{ss}", "kind", "narrow_carrier"),
                   "a strong narrow carrier at %+.0f Hz is being notched out",
                   f->input->tone_turns[0] * f->input->rate_hz);
        f->told_tones = f->input->n_tones;
    }
    if (status == FADE_OK) {
        f->where = found;
        f->state = PULLING_IN;
    } else if (status == FADE_AGAIN) {
        give_up(f, err->message);
    }
    return status == FADE_AGAIN ? FADE_OK : status;
}

static uint32_t pilot_frame_of(const follower *f)
{
    return (uint32_t)(f->count % f->sent.shape.n_pilot_frames);
}

static bool is_expected(const follower *f)
{
    return !(f->sent.optional_frames >> pilot_frame_of(f) & 1);
}

/* The first frame, which all others are compared with, must be a sure one. */
static bool is_passed_over(const follower *f)
{
    return f->tracker && ((f->sent.absent_frames >> pilot_frame_of(f) & 1) ||
                          (!is_expected(f) && !tracker_updates(f->tracker)));
}

/* Demodulates the frame, and says whether the signal is in it. */
static bool read_frame(follower *f, const bool *wanted, fade_cf *grid)
{
    const uint32_t pilot_frame = pilot_frame_of(f);
    if (is_passed_over(f)) {
        tracker_skip(f->tracker);
        return false;
    }
    demod_continue(f->demod, f->input, &f->where, wanted, f->n_early, INT64_MAX, grid);
    if (f->plan.prepare && !f->plan.prepare(f->plan.user, pilot_frame, grid)) {
        if (f->tracker) {
            tracker_skip(f->tracker);
        }
        return false;
    }
    const fade_layout *l = &f->sent.shape.layout;
    const fade_frame frame = {.struct_size = sizeof frame,
                              .times_s = l->times_s,
                              .received = grid,
                              .pilots = l->pilots + (size_t)pilot_frame * l->n_tx * l->n_symbols *
                                                        l->n_subcarriers};
    if (!f->tracker) {
        return true;
    }
    const double statistic = tracker_measure(f->tracker, &frame);
    const bool is_sure = is_expected(f) && tracker_updates(f->tracker);
    return statistic > (is_sure ? DETECTION_THRESHOLD : OPTIONAL_FRAME_THRESHOLD) &&
           !tracker_hears_another(f->tracker, f->misses > 0);
}

/* Lets the tracker learn from the searched samples and then goes back over them, so that even the
 * first frame has the right clock and carrier. */
static void step_pull_in(follower *f, fade_cf *grid)
{
    f->port->gap(f->port->user, &f->sent.shape);
    f->misses = 0;
    f->count = (uint64_t)COUNT_ORIGIN * f->sent.shape.n_pilot_frames;
    tracker_reset(f->tracker);
    uint64_t n_frames = 0;
    for (seek(f, f->input->first); frame_end(f) <= f->search_end; advance(f, 1), n_frames++) {
        const bool present = read_frame(f, NULL, grid);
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
        give_up(f, "a signal like the configured one came and went, or is too weak to follow");
        return;
    }
    tracker_centre(f->tracker, &f->where, true);
    tracker_find_first_path(f->tracker, &f->where);
    f->pulled_in_until = f->count;
    seek(f, f->input->first);
    begin(f);
}

static frame_facts facts_of(const follower *f)
{
    const uint64_t count = f->count - f->first_count;
    return (frame_facts){
        .time_s = f->first_time_s + (double)count * f->sent.shape.layout.frame_period_s,
        .count = count,
        .pilot_frame = pilot_frame_of(f),
        .cfo_hz =
            f->synced && !f->sent.has_unknown_offset ? f->where.cfo_turns * f->input->rate_hz : NAN,
        .clock_ppm = f->synced ? (f->sent.scale / f->where.scale - 1) * 1e6 : NAN};
}

static void lose(follower *f, double time_s, const char *why)
{
    f->state = SEARCHING;
    port_unlock(f->port, &f->sent.shape, time_s, why);
}

static void pass_frame(follower *f, frame_facts *facts, fade_cf *grid)
{
    if (f->plan.clean) {
        f->plan.clean(f->plan.user, facts, grid);
    }
    if (f->announces_lock) {
        char remark[320] = "";
        json_t *more =
            f->plan.tell_lock ? f->plan.tell_lock(f->plan.user, remark, sizeof remark) : NULL;
        port_lock(f->port, &f->sent.shape, facts, more, remark);
    }
    f->announces_lock = false;
    f->port->submit(f->port->user, &f->sent.shape, facts);
}

static fade_status step_follow(follower *f, bool last, const frame_buffer *buffer)
{
    fade_cf *grid = buffer->grid;
    /* The chirp-z window reaches a little further than the plain one. */
    const int64_t margin = last || !f->synced ? 0 : lround(f->where.backoff * f->where.scale) + 2;
    const int64_t end = frame_end(f);
    frame_facts facts = facts_of(f);
    const frame_scorer *scorer = f->sent.shape.scorer;
    facts.is_partial =
        buffer->wanted && !f->plan.prepare && !(scorer && scorer->needs_channel(&facts));
    const bool *wanted = facts.is_partial ? buffer->wanted : NULL;
    const bool surveys = facts.count % SURVEY_EVERY == 0 || f->misses;
    if (end + margin > f->input->end) {
        /* The symbols that have come are still in the cache. A survey changes the DC, so it must be
         * first. */
        if (!surveys && !is_passed_over(f)) {
            f->n_early = demod_continue(f->demod, f->input, &f->where, wanted, f->n_early,
                                        f->input->end, grid);
        }
        return FADE_AGAIN;
    }
    if (surveys) {
        samples_survey(f->input, (int64_t)f->where.start,
                       (size_t)(f->frame_length * f->where.scale));
    }
    bool recentred = false;
    const bool expected = is_expected(f), present = read_frame(f, wanted, grid);
    /* Past the searched frames only, so that a new search always starts further on. */
    const char *jump =
        f->tracker && f->count >= f->pulled_in_until ? tracker_jump(f->tracker) : NULL;
    if (jump) {
        lose(f, facts.time_s, jump);
        return FADE_OK;
    }
    if (f->tracker && f->count < f->pulled_in_until) {
        tracker_forget_skips(f->tracker);
    } else if (f->tracker && present) {
        tracker_update(f->tracker, &f->where);
        recentred = tracker_updates(f->tracker) % CENTRE_EVERY == 0 &&
                    tracker_centre(f->tracker, &f->where, false);
    }
    advance(f, 1);
    const double kept = 2 + demod_lookback(f->demod);
    samples_drop_before(f->input, (int64_t)fmin(floor(f->where.start) - kept, (double)end));
    const uint64_t place = UINT64_C(1) << facts.pilot_frame % 64;
    f->heard_frames |= present ? place : 0;
    f->misses = present ? 0 : f->misses + (expected || f->heard_frames & place);
    if (present) {
        pass_frame(f, &facts, grid);
    }
    if (recentred) {
        f->port->gap(f->port->user, &f->sent.shape);
    }
    if (f->misses >= MISSES_TO_LOSE + f->plan.longest_pause) {
        lose(f, facts.time_s, "lost the signal");
    }
    return FADE_OK;
}

/* One search or one frame. FADE_AGAIN asks for more samples. */
static fade_status step(follower *f, bool last, fade_error *err)
{
    /* A known shape is opened even while searching, so that a plugin can refuse it at once. */
    const frame_buffer *buffer =
        f->demod ? f->port->open(f->port->user, &f->sent.shape, err) : NULL;
    if (f->demod && !buffer) {
        return err->code;
    }
    if (f->state == SEARCHING || !buffer) {
        if (f->synced) {
            return step_search(f, last, err);
        }
        begin_without_sync(f);
    } else if (f->state == PULLING_IN) {
        step_pull_in(f, buffer->grid);
    } else {
        return step_follow(f, last, buffer);
    }
    return FADE_OK;
}

fade_status followers_run(follower *const *followers, size_t count, bool last, fade_error *err)
{
    samples *input = followers[0]->input;
    uint64_t finished = 0; /* a bit for each */
    for (;;) {
        size_t next = count;
        for (size_t i = 0; i < count; i++) {
            if (!(finished >> i & 1) &&
                (next == count || followers[i]->cursor < followers[next]->cursor)) {
                next = i;
            }
        }
        if (next == count) {
            return FADE_OK;
        }
        follower *f = followers[next];
        samples_resume(input, f->cursor);
        const fade_status status = step(f, last, err);
        f->cursor = input->first;
        for (size_t i = 0; i < count; i++) {
            samples_resume(input, followers[i]->cursor < input->first ? followers[i]->cursor
                                                                      : input->first);
        }
        /* All wait for the earliest, so that the order does not depend on the blocks. */
        if (status > FADE_AGAIN || (status == FADE_AGAIN && !last)) {
            return status == FADE_AGAIN ? FADE_OK : status;
        }
        finished |= (uint64_t)(status == FADE_AGAIN) << next;
    }
}

fade_status follower_run(void *state, bool last, fade_error *err)
{
    return followers_run((follower *[]){state}, 1, last, err);
}
