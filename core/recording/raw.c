/* Files of bare samples, told apart from the rest by their first bytes, and what their names say.
 */
#include "raw.h"
#include "text.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define KRAKEN_SYNC_WORD 0x2BF7B95A

/* Copies the n-th part of a name whose parts are joined by underscores. */
static bool name_part(const char *name, size_t n, char part[32])
{
    for (size_t i = 0; i < n && name; i++) {
        name = strchr(name, '_');
        name += name != NULL;
    }
    if (name) {
        snprintf(part, 32, "%.*s", (int)strcspn(name, "_"), name);
    }
    return name != NULL;
}

/* gqrx_YYYYMMDD_HHMMSS_<Hz>_<rate>_fc.raw */
static void read_gqrx_name(track *t, const char *name)
{
    char date[32], clock[32], carrier[32], rate[32], datetime[64];
    double carrier_hz = 0, rate_hz = 0;
    name = strcasestr(name, "gqrx_");
    if (name && text_ending(name, "_fc.raw") && name_part(name, 1, date) &&
        name_part(name, 2, clock) && name_part(name, 3, carrier) && name_part(name, 4, rate) &&
        text_number(carrier, &carrier_hz) && text_number(rate, &rate_hz) &&
        carrier_hz <= MAX_FREQUENCY_HZ) {
        int64_t step_ns = 0;
        snprintf(datetime, sizeof datetime, "%sT%s", date, clock);
        t->encoding.scalar = SCALAR_F32;
        t->rate_hz = rate_hz;
        t->segments->carrier_hz = carrier_hz;
        t->segments->time_ns = time_from_text(datetime, &step_ns);
    }
}

/* SDR++, SDR#, SDRuno and hackrf_transfer each have a part such as _739000kHz. */
static double carrier_in_name(const char *name)
{
    static const char *const programs[] = {"baseband_", "SDRSharp_", "SDRuno_", "HackRF_",
                                           "HDSDR_"};
    const char *start = NULL;
    for (size_t i = 0; i < FADE_COUNT(programs) && !start; i++) {
        start = strcasestr(name, programs[i]);
    }
    char part[32];
    for (size_t i = 1; name_part(start, i, part); i++) {
        char *unit = strcasestr(part, "Hz");
        double carrier_hz = 0;
        if (unit) {
            unit[2] = '\0';
        }
        if (unit && text_number(part, &carrier_hz) && carrier_hz <= MAX_FREQUENCY_HZ) {
            return carrier_hz;
        }
    }
    return NAN;
}

static fade_status open_wav(fade_recording *r, track *t, const char *name, const char *format,
                            fade_error *err)
{
    if (text_ending(name, "_AF.wav")) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "_AF marks demodulated audio; record baseband (_IQ) instead");
    }
    t->segments->carrier_hz = carrier_in_name(name);
    if (wav_describe(r, t, err) != FADE_OK) {
        return err->code;
    }
    /* A tool's name stands for its raw files, and hackrf_transfer's WAV differs from those. */
    encoding unused;
    bool is_tool = false;
    if (format && format_parse(format, &unused, &is_tool, err) == FADE_OK && is_tool) {
        fade_warn(&r->log, "%s has a WAV header, which is used in place of " ASK_FORMAT " %s",
                  r->name, format);
        return FADE_OK;
    }
    return format_apply(r, t, format, err);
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
    uint8_t magic[WAV_MAGIC_BYTES] = {0};
    if (!(in->is_pipe && format) && input_read_all(in, magic, sizeof magic, err) > FADE_END) {
        return err->code;
    }
    if (wav_has_magic(magic)) {
        return open_wav(r, t, name, format, err);
    }
    if (little_endian(magic, 4) == KRAKEN_SYNC_WORD || text_ending(name, ".iqf")) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it holds KrakenSDR frames, which the `kraken` source reads; see "
                              "`fadescope plugins kraken`");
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
    read_gqrx_name(t, name);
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
