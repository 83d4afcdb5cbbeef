/* Files that are not SigMF, told apart by their first bytes and their endings. */
#include "raw.h"
#include "text.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#define KRAKEN_SYNC_WORD 0x2BF7B95A

/* A tool's name stands for its raw files, which may differ from those that it gives a header. */
static fade_status apply_over_header(fade_recording *r, track *t, const char *kind,
                                     const char *format, fade_error *err)
{
    encoding unused;
    bool is_tool = false;
    if (format && format_parse(format, &unused, &is_tool, err) == FADE_OK && is_tool) {
        fade_warn(&r->log, "%s has a %s header, which is used in place of " ASK_FORMAT " %s",
                  r->name, kind, format);
        return FADE_OK;
    }
    return format_apply(r, t, format, err);
}

static fade_status open_wav(fade_recording *r, track *t, const char *name, const char *format,
                            fade_error *err)
{
    if (text_ending(name, "_AF.wav")) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "_AF marks demodulated audio; record baseband (_IQ) instead");
    }
    t->segments->carrier_hz = name_wav_carrier(name);
    return wav_describe(r, t, err) == FADE_OK ? apply_over_header(r, t, "WAV", format, err)
                                              : err->code;
}

/* The file that a File Meta Sink keeps its headers in, if `path` is one. Otherwise NULL. */
static input *open_detached_headers(const char *path)
{
    uint8_t magic[WAV_MAGIC_BYTES];
    input *in = path ? input_open(path, NULL) : NULL;
    if (in && !in->is_pipe && input_read_all(in, magic, sizeof magic, NULL) == FADE_OK &&
        file_meta_has_magic(magic)) {
        return in;
    }
    input_close(in);
    return NULL;
}

static fade_status open_file_meta(fade_recording *r, track *t, input *headers, const char *format,
                                  fade_error *err)
{
    const fade_status status =
        t->in->is_pipe ? fade_error_set(err, FADE_ERR_UNSUPPORTED,
                                        "it has the headers of GNU Radio's File Meta Sink, which "
                                        "can be read from a file but not from a pipe")
                       : file_meta_describe(r, t, headers, err);
    if (headers != t->in) {
        input_close(headers);
    }
    return status == FADE_OK ? apply_over_header(r, t, "GNU Radio", format, err) : status;
}

static fade_status open_csv(fade_recording *r, track *t, const char *format, fade_error *err)
{
    if (!format) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it does not say its full scale or rate; give " ASK_FORMAT
                              " as bladerf (2048) or ci16_le (32768), and " ASK_RATE);
    }
    if (format_apply(r, t, format, err) != FADE_OK) {
        return err->code;
    }
    if (t->encoding.scalar != SCALAR_I16 || t->encoding.big_endian) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "for CSV, " ASK_FORMAT " must be bladerf or ci16_le");
    }
    t->in = csv_open(t->in, &t->n_channels, err);
    return t->in ? FADE_OK : err->code;
}

/* An ending such as .cu8 or .cs16. */
static const char *format_in_name(const fade_recording *r, const char *name)
{
    const char *dot = strrchr(name, '.');
    encoding unused;
    bool is_tool = false;
    if (!dot || format_parse(dot + 1, &unused, &is_tool, NULL) != FADE_OK) {
        return NULL;
    }
    fade_warn(&r->log, "%s: reading it as %s, after its ending; " ASK_FORMAT " overrides that",
              r->name, dot + 1);
    return dot + 1;
}

/* FADE_END when the file has no header of a kind that is read here. */
static fade_status open_with_header(fade_recording *r, track *t, const char *path,
                                    uint8_t magic[SDRIQ_HEADER_BYTES], const char *format,
                                    fade_error *err)
{
    if (wav_has_magic(magic)) {
        return open_wav(r, t, text_base_name(path), format, err);
    }
    if (file_meta_has_magic(magic)) {
        return open_file_meta(r, t, t->in, format, err);
    }
    input *headers = t->in->is_pipe
                         ? NULL
                         : open_detached_headers(text_join(&r->arena, path, strlen(path), ".hdr"));
    if (headers) {
        return open_file_meta(r, t, headers, format, err);
    }
    const fade_status status = t->in->position == WAV_MAGIC_BYTES
                                   ? input_read_all(t->in, magic + WAV_MAGIC_BYTES,
                                                    SDRIQ_HEADER_BYTES - WAV_MAGIC_BYTES, err)
                                   : FADE_END;
    if (status > FADE_END) {
        return status;
    }
    if (status == FADE_OK && sdriq_has_header(magic)) {
        return sdriq_describe(t, magic, err) == FADE_OK
                   ? apply_over_header(r, t, "SDRangel", format, err)
                   : err->code;
    }
    if (text_ending(path, ".sdriq") && !format) {
        return fade_error_set(
            err, FADE_ERR_FORMAT,
            "its SDRangel header is truncated or fails its CRC; to read it as raw "
            "samples, give " ASK_FORMAT " as ci16_le or ci32_le, and " ASK_RATE);
    }
    return FADE_END;
}

static fade_status open_one(fade_recording *r, const char *path, const char *format,
                            uint32_t n_channels, fade_error *err)
{
    input *in = input_open(path, err);
    track *t = in ? recording_add_track(r, in, err) : NULL;
    if (!t) {
        return err->code;
    }
    /* Bytes taken from a pipe are gone, so it is only looked into if it cannot be raw. */
    const char *name = text_base_name(path);
    uint8_t magic[SDRIQ_HEADER_BYTES] = {0};
    if (!(in->is_pipe && format) && input_read_all(in, magic, WAV_MAGIC_BYTES, err) > FADE_END) {
        return err->code;
    }
    const fade_status status = open_with_header(r, t, path, magic, format, err);
    if (status != FADE_END) {
        return status;
    }
    if (little_endian(magic, 4) == KRAKEN_SYNC_WORD) {
        input_close(r->tracks[--r->n_tracks].in);
        return iqf_open(r, path, err);
    }
    if (memcmp(magic, "\x93NUMPY", 6) == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it is a NumPy array; channel state needs waveform.type: csi");
    }
    if (text_ending(name, ".wav") && !format) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "it has no RIFF or RF64 header; if it is raw, give " ASK_FORMAT
                              " and " ASK_RATE);
    }
    if (in->is_pipe) {
        t->n_channels = n_channels;
        return format_apply(r, t, format, err);
    }
    if (text_ending(name, ".csv")) {
        return open_csv(r, t, format, err);
    }
    t->n_channels = n_channels;
    if (name_describe(r, t, path, err) != FADE_OK) {
        return err->code;
    }
    const bool is_known = format || t->encoding.scalar != SCALAR_UNKNOWN;
    return format_apply(r, t, is_known ? format : format_in_name(r, name), err);
}

/* UHD writes NAME_ch0.dat, NAME_ch1.dat ... when asked for NAME.dat. Lists those that exist, given
 * any of these names. */
static size_t find_channel_files(fade_recording *r, const char *path, const char **paths)
{
    const char *name = text_base_name(path), *dot = strrchr(name, '.');
    const char *ending = dot ? dot : name + strlen(name), *stem_end = ending;
    while (stem_end > name && isdigit((unsigned char)stem_end[-1])) {
        stem_end--;
    }
    const bool is_numbered =
        stem_end < ending && stem_end - name >= 3 && strncmp(stem_end - 3, "_ch", 3) == 0;
    /* A numbered name must exist, and a plain one must not. */
    if (is_numbered != (access(path, F_OK) == 0)) {
        return 0;
    }
    stem_end = is_numbered ? stem_end - 3 : ending;
    size_t n = 0;
    bool has_given = !is_numbered;
    for (unsigned channel = 0; channel < FADE_MAX_CHANNELS; channel++) {
        char candidate[4096];
        snprintf(candidate, sizeof candidate, "%.*s_ch%u%s", (int)(stem_end - path), path, channel,
                 ending);
        if (access(candidate, F_OK) == 0) {
            has_given |= strcmp(candidate, path) == 0;
            paths[n++] = fade_arena_text(&r->arena, candidate);
        }
    }
    return has_given && !r->arena.failed ? n : 0;
}

fade_status raw_open(fade_recording *r, const char *path, const fade_recording_options *options,
                     fade_error *err)
{
    struct stat file;
    if (text_ending(path, ".iqf") || (stat(path, &file) == 0 && S_ISDIR(file.st_mode)) ||
        (options->format && strcasecmp(options->format, "kraken") == 0)) {
        return iqf_open(r, path, err);
    }
    input *headers = text_ending(path, ".hdr") ? open_detached_headers(path) : NULL;
    if (headers) {
        input_close(headers);
        path = text_join(&r->arena, path, strlen(path) - strlen(".hdr"), "");
        if (!path) {
            return out_of_memory(err);
        }
        return open_one(r, path, options->format, 1, err) == FADE_OK
                   ? FADE_OK
                   : fade_error_prefix(err, "%s", text_base_name(path));
    }
    const char *paths[FADE_MAX_CHANNELS];
    const bool is_alone =
        strcmp(path, "-") == 0 || (options->n_channels == 1 && access(path, F_OK) == 0);
    const size_t n = is_alone ? 0 : find_channel_files(r, path, paths);
    if (n < 2) {
        return open_one(r, n ? paths[0] : path, options->format,
                        options->n_channels ? options->n_channels : 1, err);
    }
    for (size_t i = 0; i < n; i++) {
        if (open_one(r, paths[i], options->format, 1, err) != FADE_OK) {
            return i == 0 ? err->code : fade_error_prefix(err, "%s", text_base_name(paths[i]));
        }
        if (r->tracks[i].in->is_pipe) {
            return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                                  "channels cannot come through a pipe each; interleave them");
        }
    }
    if (!options->n_channels) {
        fade_warn(&r->log,
                  "reading %.100s to %.100s as %zu channels; " ASK_CHANNELS " 1 reads one file",
                  text_base_name(paths[0]), text_base_name(paths[n - 1]), n);
    }
    return FADE_OK;
}
