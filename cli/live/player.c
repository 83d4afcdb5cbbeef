#include "player.h"

#include "system/clock.h"
#include "waveforms/waveform.h"

#include <fadescope/channel_state.h>
#include <fadescope/recording.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define PAUSE_S 0.01
/* A shorter recording would be over before it was seen, so --stay slows it, by at most 2^9. */
#define SHORTEST_SHOW_S 2.0
enum { SLOWEST_OCTAVE = -9 };

/* A log can only be read from its start, so a seek back opens it again. */
typedef struct {
    void *file;
    uint64_t n_snapshots, n_given;
    double first_s, shift_s; /* the shift keeps the time from going back */
    bool steps;
    fade_channel_state latest;
    playback_state at;
} log_player;

struct player {
    const settings *config;
    const arguments *args;
    running_source *source;
    const fade_playback *playback; /* the source's, or NULL */
    void *state;
    log_player log;
    double wanted_s; /* a seek that is still to be made, or NaN */
};

static const waveform_reader *reader_of(const player *p)
{
    return p->config->waveform.kind->reader;
}

static void ignore_warning(void *user, const char *message)
{
    (void)user, (void)message;
}

static fade_status open_log(player *p, const fade_log *log, fade_error *err)
{
    if (p->log.file) {
        reader_of(p)->close(p->log.file);
    }
    p->log.file =
        reader_of(p)->open(&p->config->waveform, p->args->operands, p->args->n_operands, log, err);
    return p->log.file ? FADE_OK : err->code;
}

static fade_status rewind_log(player *p, fade_error *err)
{
    static const fade_log quiet = {ignore_warning, NULL};
    return open_log(p, &quiet, err);
}

/* A preview cannot cross the link, so the host learns a card's faults as it does live. */
static fade_status next_snapshot(player *p, fade_block *block, fade_error *err)
{
    fade_status status = FADE_AGAIN;
    while (
        status == FADE_AGAIN ||
        (status == FADE_OK && (((const fade_channel_state *)block->data)->flags & STATE_PREVIEW))) {
        status = reader_of(p)->read(p->log.file, block, err);
    }
    return status;
}

/* A log does not say how long it is. */
static fade_status measure_log(player *p, fade_error *err)
{
    log_player *l = &p->log;
    if (!reader_of(p)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "%s is no file of channel state; play samples with the source "
                              "`file`, or with `fadescope watch`",
                              p->args->operands[0]);
    }
    l->at = (playback_state){.is_recording = true, .is_seekable = true, .speed = 1};
    fade_status status = open_log(p, &stderr_log, err);
    while (status == FADE_OK) {
        fade_block block = {.struct_size = sizeof block};
        status = next_snapshot(p, &block, err);
        if (status == FADE_OK) {
            const double time_s = ((const fade_channel_state *)block.data)->time_s;
            l->first_s = l->n_snapshots++ ? l->first_s : time_s;
            l->at.duration_s = time_s - l->first_s;
        }
    }
    return status == FADE_END ? rewind_log(p, err) : status;
}

static fade_status read_log(player *p, fade_block *block, fade_error *err)
{
    log_player *l = &p->log;
    const double wanted_s = fmin(p->wanted_s, l->at.duration_s);
    const bool seeks = !isnan(p->wanted_s);
    if (l->at.paused && !l->steps && !seeks) {
        sleep_s(PAUSE_S);
        return FADE_AGAIN;
    }
    p->wanted_s = NAN;
    fade_status status =
        seeks && l->n_given && wanted_s <= l->at.position_s ? rewind_log(p, err) : FADE_OK;
    const fade_channel_state *state = NULL;
    while (status == FADE_OK && (!state || (seeks && state->time_s - l->first_s < wanted_s))) {
        status = next_snapshot(p, block, err);
        state = status == FADE_OK ? block->data : NULL;
    }
    if (!state) {
        return status;
    }
    if (l->n_given && state->time_s + l->shift_s < l->latest.time_s) {
        l->shift_s = l->latest.time_s + fmax(state->interval_s, PAUSE_S) - state->time_s;
    }
    l->at.position_s = state->time_s - l->first_s;
    l->latest = *state;
    l->latest.time_s += l->shift_s;
    l->steps = l->steps && seeks;
    const bool is_gap = l->n_given && (seeks || (block->flags & FADE_BLOCK_GAP));
    *block = fade_channel_state_block(&l->latest, l->n_given);
    block->flags = is_gap ? FADE_BLOCK_GAP : 0;
    l->n_given++;
    return FADE_OK;
}

static fade_status control_log(log_player *l, const char *key, double value, fade_error *err)
{
    if (strcmp(key, "speed") == 0) {
        l->at.speed = value;
    } else if (strcmp(key, "paused") == 0 || strcmp(key, "step_s") == 0) {
        l->at.paused = value != 0;
        l->steps = strcmp(key, "step_s") == 0; /* by one snapshot, however far off it is */
    } else {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "a log cannot be tuned");
    }
    return FADE_OK;
}

static fade_recording_info recording_of(const player *p)
{
    fade_recording_info info = {
        .struct_size = sizeof info, .latitude_deg = NAN, .longitude_deg = NAN};
    if (p->playback) {
        p->playback->info(p->state, &info);
    }
    return info;
}

static playback_state playback_of(const player *p)
{
    const fade_recording_info info = recording_of(p);
    playback_state at = !p->source    ? p->log.at
                        : p->playback ? (playback_state){true,
                                                         info.seekable,
                                                         p->playback->paused(p->state),
                                                         info.position_s,
                                                         info.duration_s,
                                                         p->playback->speed(p->state)}
                                      : (playback_state){.speed = 1};
    at.position_s = isnan(p->wanted_s) ? at.position_s : fmin(p->wanted_s, at.duration_s);
    return at;
}

fade_status player_control(player *p, const char *key, double value, fade_error *err)
{
    if (strcmp(key, "position_s") != 0 || !playback_of(p).is_recording) {
        return p->source ? source_control(p->source, key, value, err)
                         : control_log(&p->log, key, value, err);
    }
    if (!playback_of(p).is_seekable) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "a pipe cannot seek");
    }
    p->wanted_s = value;
    return FADE_OK;
}

static fade_status take_options(player *p, fade_error *err)
{
    const arguments *args = p->args;
    const playback_state at = playback_of(p);
    if (!at.is_recording && (!isnan(args->start_s) || !isnan(args->speed))) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "--start and --speed are for recordings, and the source is %s",
                              p->config->capture.source.name);
    }
    if (args->start_s > at.duration_s) {
        return fade_error_set(err, FADE_ERR_RANGE, "--start is %g s, but the recording lasts %g s",
                              args->start_s, at.duration_s);
    }
    p->wanted_s = args->start_s > 0 ? args->start_s : NAN;
    const bool loops = p->source && source_stream(p->source)->n_samples == 0;
    const bool is_short =
        args->stay && !loops && at.duration_s > 0 && at.duration_s < SHORTEST_SHOW_S;
    const double speed =
        is_short && isnan(args->speed)
            ? exp2(fmax(floor(log2(at.duration_s / SHORTEST_SHOW_S)), SLOWEST_OCTAVE))
            : args->speed;
    return isnan(speed) ? FADE_OK : player_control(p, "speed", speed, err);
}

player *player_open(const settings *config, const arguments *args, fade_error *err)
{
    player *p = malloc(sizeof *p);
    if (!p) {
        fade_error_set(err, FADE_ERR_NOMEM, "the source could not start");
        return NULL;
    }
    *p = (player){.config = config, .args = args, .wanted_s = NAN};
    p->source = args->n_operands ? NULL : source_open(config, &stderr_log, err);
    p->playback = p->source ? source_extension(p->source, FADE_PLAYBACK_ID, &p->state) : NULL;
    const bool opened = args->n_operands ? measure_log(p, err) == FADE_OK : p->source != NULL;
    if (!opened || take_options(p, err) != FADE_OK) {
        player_close(p);
        return NULL;
    }
    return p;
}

void player_close(player *p)
{
    if (p && p->log.file) {
        reader_of(p)->close(p->log.file);
    }
    source_close(p ? p->source : NULL);
    free(p);
}

void player_describe(const player *p, stream_info *info)
{
    const plugin_entry *entry = &p->config->capture.source;
    const node *path = p->source ? node_get(entry->node, "path") : NULL;
    const fade_recording_info recording = recording_of(p);
    info->stream = p->source ? *source_stream(p->source)
                             : (fade_stream){.struct_size = sizeof info->stream,
                                             .n_samples = p->log.n_snapshots,
                                             .heading_deg = NAN};
    snprintf(info->source, sizeof info->source, "%s", p->source ? entry->name : "csi_log");
    snprintf(info->name, sizeof info->name, "%s",
             !p->source                          ? p->args->operands[0]
             : path && path->kind == NODE_SCALAR ? path->text
                                                 : entry->name);
    info->playback = playback_of(p);
    info->place = (receiver_place){recording.latitude_deg, recording.longitude_deg, NAN};
}

fade_status player_read(player *p, fade_block *block, fade_error *err)
{
    if (!p->source) {
        return read_log(p, block, err);
    }
    const fade_status status =
        isnan(p->wanted_s) ? FADE_OK : source_control(p->source, "position_s", p->wanted_s, err);
    p->wanted_s = NAN;
    return status == FADE_OK ? source_read(p->source, block, err) : status;
}

running_source *player_source(const player *p)
{
    return p->source;
}
