/* What the name of a file says of its samples, or the note that lies beside it. */
#include "raw.h"
#include "text.h"

#include <ctype.h>
#include <fadescope/text.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum { MAX_NOTE_BYTES = 4096 };

/* No RTL-SDR tunes lower, and a smaller number of MHz in a name is more likely a bandwidth. */
#define LOWEST_NAMED_CARRIER_HZ 24e6

/* Copies the n-th part of a name whose parts are joined by `mark`. */
static bool name_part(const char *name, char mark, size_t n, char part[32])
{
    for (size_t i = 0; i < n && name; i++) {
        name = strchr(name, mark);
        name = name ? name + 1 : NULL;
    }
    if (name) {
        snprintf(part, 32, "%.*s", (int)(strchrnul(name, mark) - name), name);
    }
    return name != NULL;
}

/* gqrx_YYYYMMDD_HHMMSS_<Hz>_<rate>_fc.raw */
static void read_gqrx_name(track *t, const char *name)
{
    char date[32], clock[32], carrier[32], rate[32], datetime[64];
    double carrier_hz = 0, rate_hz = 0;
    name = strcasestr(name, "gqrx_");
    if (name && text_ending(name, "_fc.raw") && name_part(name, '_', 1, date) &&
        name_part(name, '_', 2, clock) && name_part(name, '_', 3, carrier) &&
        name_part(name, '_', 4, rate) && text_number(carrier, &carrier_hz) &&
        text_number(rate, &rate_hz) && carrier_hz <= MAX_FREQUENCY_HZ) {
        int64_t step_ns = 0;
        snprintf(datetime, sizeof datetime, "%sT%s", date, clock);
        t->encoding.scalar = SCALAR_F32;
        t->rate_hz = rate_hz;
        t->segments->carrier_hz = carrier_hz;
        t->segments->time_ns = time_from_text(datetime, &step_ns);
    }
}

/* SDR++, SDR#, SDRuno and hackrf_transfer each have a part such as _739000kHz. */
double name_wav_carrier(const char *name)
{
    static const char *const programs[] = {"baseband_", "SDRSharp_", "SDRuno_", "HackRF_",
                                           "HDSDR_"};
    const char *start = NULL;
    for (size_t i = 0; i < FADE_COUNT(programs) && !start; i++) {
        start = strcasestr(name, programs[i]);
    }
    char part[32];
    for (size_t i = 1; name_part(start, '_', i, part); i++) {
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

/* NaN unless the part is a number that ends in `unit`. URH writes its decimal point as _. */
static double part_number(char *part, const char *unit)
{
    double value = NAN;
    for (char *c = part; *c; c++) {
        *c = *c == '_' || *c == ',' ? '.' : *c;
    }
    return isdigit((unsigned char)*part) && text_ending(part, unit) && text_number(part, &value) &&
                   value <= MAX_FREQUENCY_HZ
               ? value
               : NAN;
}

/* A carrier and then a rate: g001_433.92M_250k from rtl_433, or HackRF-DATE-433_92MHz-2MSps-2MHz
 * from URH. Either alone could be anything, such as a bandwidth or a distance. */
static void read_carrier_and_rate(track *t, const char *name, char mark)
{
    char stem[256], first[32], second[32];
    const char *dot = strrchr(name, '.');
    snprintf(stem, sizeof stem, "%.*s", (int)(dot ? (size_t)(dot - name) : strlen(name)), name);
    for (size_t i = 0; name_part(stem, mark, i + 1, second); i++) {
        name_part(stem, mark, i, first);
        const double carrier_hz = fmax(part_number(first, "M"), part_number(first, "Hz"));
        const double rate_hz = fmax(part_number(second, "k"), part_number(second, "sps"));
        /* A carrier such as 433_92MHz must not be read from its second half. */
        char before[32] = "x";
        const bool is_cut = i > 0 && name_part(stem, mark, i - 1, before) && strlen(before) <= 4 &&
                            !before[strspn(before, "0123456789")] && text_ending(first, "Hz");
        if (carrier_hz >= LOWEST_NAMED_CARRIER_HZ && rate_hz < carrier_hz && !is_cut) {
            t->rate_hz = rate_hz;
            t->segments->carrier_hz = carrier_hz;
            return;
        }
    }
}

/* Lines of key=value. */
static fade_status read_note(track *t, char *text, fade_error *err)
{
    segment *s = t->segments;
    const struct {
        const char *key;
        double *value, max;
    } keys[] = {{"sample_rate", &t->rate_hz, MAX_FREQUENCY_HZ},
                {"center_frequency", &s->carrier_hz, MAX_FREQUENCY_HZ},
                {"latitude", &s->latitude_deg, 90},
                {"longitude", &s->longitude_deg, 180}};
    for (char *line = strsep(&text, "\r\n"); line; line = strsep(&text, "\r\n")) {
        line += strspn(line, " \t");
        const size_t length = strcspn(line, " \t=");
        const char *value = strchr(line, '=');
        for (size_t i = 0; value && i < FADE_COUNT(keys); i++) {
            if (length == strlen(keys[i].key) && strncasecmp(line, keys[i].key, length) == 0 &&
                !(text_number(value + 1, keys[i].value) && fabs(*keys[i].value) <= keys[i].max)) {
                return fade_error_set(err, FADE_ERR_FORMAT,
                                      "%s must be a number with no commas, of at most %g",
                                      keys[i].key, keys[i].max);
            }
        }
    }
    /* Without a fix it writes zeros. */
    if (isnan(s->latitude_deg + s->longitude_deg) ||
        (s->latitude_deg == 0 && s->longitude_deg == 0)) {
        s->latitude_deg = s->longitude_deg = NAN;
    }
    return FADE_OK;
}

/* A PortaPack writes NAME.TXT beside NAME.C16 or NAME.C8. */
static fade_status read_portapack_note(fade_recording *r, track *t, const char *path,
                                       fade_error *err)
{
    const size_t length = (size_t)(strrchr(path, '.') - path);
    const char *note = text_join(&r->arena, path, length, ".TXT");
    note = note && access(note, F_OK) != 0 ? text_join(&r->arena, path, length, ".txt") : note;
    if (!note || access(note, F_OK) != 0) {
        return FADE_OK;
    }
    uint8_t bytes[MAX_NOTE_BYTES];
    input *in = input_open(note, err);
    size_t size = in && in->size <= sizeof bytes ? (size_t)in->size : 0;
    if (in && in->size > sizeof bytes) {
        fade_error_set(err, FADE_ERR_FORMAT, "it is larger than the limit of %d bytes",
                       MAX_NOTE_BYTES);
    } else if (in && input_read(in, bytes, size, &size, err) <= FADE_END) {
        char *text = fade_text_to_utf8(bytes, size, FADE_CODE_PAGE_LATIN1, &size);
        if (text) {
            read_note(t, text, err);
        } else {
            out_of_memory(err);
        }
        free(text);
    }
    input_close(in);
    return err->code == FADE_OK ? FADE_OK : fade_error_prefix(err, "%s", text_base_name(note));
}

fade_status name_describe(fade_recording *r, track *t, const char *path, fade_error *err)
{
    const char *name = text_base_name(path);
    read_gqrx_name(t, name);
    if ((text_ending(name, ".c16") || text_ending(name, ".c8")) &&
        read_portapack_note(r, t, path, err) != FADE_OK) {
        return err->code;
    }
    for (const char *mark = "-_"; *mark && isnan(t->rate_hz); mark++) {
        read_carrier_and_rate(t, name, *mark);
        if (!isnan(t->rate_hz) && t == r->tracks) {
            fade_warn(&r->log, "%s: its name gives a carrier of %.12g Hz and a rate of %.12g Hz",
                      r->name, t->segments->carrier_hz, t->rate_hz);
        }
    }
    return FADE_OK;
}
