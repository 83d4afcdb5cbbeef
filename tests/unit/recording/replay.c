#include "replay.h"

#include <stdarg.h>
#include <stdio.h>

static replay result;

static void keep_warning(void *user, const char *message)
{
    char *all = user;
    snprintf(all + strlen(all), sizeof result.warnings - strlen(all), "%s\n", message);
}

static void keep_block(replay *r, fade_block block)
{
    const size_t size = block.n_samples * block.n_channels * fade_sample_size(block.type);
    ck_assert(size > 0 && r->n_bytes + size <= REPLAY_BYTES && r->n_blocks < REPLAY_BLOCKS);
    block.data = memcpy(r->bytes + r->n_bytes, block.data, size);
    r->blocks[r->n_blocks++] = block;
    r->n_bytes += size;
    r->n_samples += block.n_samples;
}

const replay *replay_with(const char *path, const char *format, double rate_hz, double carrier_hz,
                          uint32_t n_channels)
{
    replay *r = memset(&result, 0, offsetof(replay, bytes));
    const fade_log log = {keep_warning, r->warnings};
    const fade_recording_options options = {sizeof options, format,     rate_hz,
                                            carrier_hz,     n_channels, &log};
    fade_recording *recording = fade_recording_open(path, &options, &r->err);
    if (!recording) {
        r->status = r->err.code;
        return r;
    }
    fade_recording_describe(recording, &r->stream);
    for (uint32_t i = 0; i < r->stream.n_channels; i++) {
        r->positions_m[i] = r->stream.positions_m ? r->stream.positions_m[i] : (fade_point){0};
        r->phase_offsets_deg[i] = r->stream.phase_offsets_deg ? r->stream.phase_offsets_deg[i] : 0;
    }
    while (r->status == FADE_OK || r->status == FADE_AGAIN) {
        fade_block block = {.struct_size = sizeof block};
        r->status = fade_recording_read(recording, &block, &r->err);
        if (r->status == FADE_OK) {
            keep_block(r, block);
        }
    }
    fade_recording_close(recording);
    return r;
}

const replay *replay_file(const char *path)
{
    return replay_with(path, NULL, NAN, NAN, 0);
}

const uint8_t *counting(void)
{
    static uint8_t bytes[REPLAY_BYTES];
    for (size_t i = bytes[1] ? REPLAY_BYTES : 0; i < REPLAY_BYTES; i++) {
        bytes[i] = i % 251;
    }
    return bytes;
}

const char *scratch_json(const char *name, const char *format, ...)
{
    char text[4096];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    for (char *quote = strchr(text, '\''); quote; quote = strchr(quote, '\'')) {
        *quote = '"';
    }
    return scratch_file(name, text, strlen(text));
}
