#include "summary_table.h"

#include "system/json.h"
#include "system/labels.h"

#include <fadescope/text.h>
#include <math.h>
#include <string.h>

typedef struct {
    const char *title, *key;
    const char *unit;     /* with an SI prefix, or a format when it starts with % */
    const char *interval; /* its key, or NULL */
} figure_row;

static const figure_row rows[] = {
    {"RMS delay spread", "rms_delay_spread_s", "s", "rms_delay_spread_interval_s"},
    {"Coherence bandwidth at 50%", "measured_bw_50_hz", "Hz", NULL},
    {"Coherence bandwidth at 90%", "measured_bw_90_hz", "Hz", NULL},
    {"DOA", "doa_deg", "%.1f deg", "doa_interval_deg"},
    {"Compass bearing", "bearing_deg", "%.1f deg", NULL},
    {"Doppler spread", "doppler_spread_hz", "Hz", NULL},
    {"K-factor", "k_factor_db", "%.1f dB", NULL},
    {"SNR", "snr_db", "%.1f dB", NULL},
    {"Pilot power", "pilot_power_dbfs", "%.1f dBFS", NULL},
    {"Pilot power", "pilot_power_dbm", "%.1f dBm", NULL},
    {"RSRQ", "rsrq_db", "%.1f dB", NULL},
    {"Hidden pilots' error", "hidden_error_db", "%.1f dB", NULL},
    {"EVM", "evm_percent", "%.1f%%", NULL},
    {"Bit error rate", "ber", "%.2e", NULL},
    {"Block error rate", "bler", "%.2e", NULL},
};

static label format_value(const json_t *value, const char *unit)
{
    const double number = json_is_number(value) ? json_number_value(value) : NAN;
    return *unit == '%' ? format_plain(unit, number) : format_si(number, unit);
}

/* Names come from files, and must not reach the terminal as control codes. */
static void put_text(FILE *out, const char *before, const char *text)
{
    char plain[256];
    fade_text_printable(plain, sizeof plain, text);
    if (*plain) {
        fprintf(out, "%s%s", before, plain);
    }
}

static bool has_flag(const json_t *flags, const char *name)
{
    bool found = false;
    for (size_t i = 0; i < json_array_size(flags); i++) {
        found = found || strcmp(json_string_value(json_array_get(flags, i)), name) == 0;
    }
    return found;
}

void write_summary_table(FILE *out, const json_t *line)
{
    const json_t *flags = json_object_get(line, "flags"),
                 *carrier = json_object_get(line, "carrier_hz");
    put_text(out, "", json_text_at(line, "estimator"));
    put_text(out, "", json_text_at(line, "detector"));
    put_text(out, " on ", json_text_at(line, "transmitter"));
    if (json_is_number(carrier)) {
        fprintf(out, " at %.9g MHz", json_number_value(carrier) / 1e6);
    }
    fprintf(out, ", %.0f frames\n", json_number_value(json_object_get(line, "frames")));
    for (const figure_row *r = rows; r < rows + FADE_COUNT(rows); r++) {
        const json_t *value = json_object_get(line, r->key);
        const json_t *interval = r->interval ? json_object_get(line, r->interval) : NULL;
        const label low = format_value(json_array_get(interval, 0), r->unit),
                    high = format_value(json_array_get(interval, 1), r->unit);
        if (r == rows && json_is_array(interval) && has_flag(flags, "unresolved")) {
            fprintf(out, "  %-28s under %s\n", r->title, high.text);
        } else if (json_is_number(value) && json_is_array(interval)) {
            fprintf(out, "  %-28s %-11s 95%%: %s to %s\n", r->title,
                    format_value(value, r->unit).text, low.text, high.text);
        } else if (json_is_number(value)) {
            fprintf(out, "  %-28s %s\n", r->title, format_value(value, r->unit).text);
        }
    }
    for (size_t i = 0; i < json_array_size(flags); i++) {
        put_text(out, i ? ", " : "  Flags                        ",
                 json_string_value(json_array_get(flags, i)));
    }
    fputs(json_array_size(flags) ? "\n" : "", out);
    put_text(out, "  Note: ", json_text_at(line, "note"));
    fputs(*json_text_at(line, "note") ? "\n\n" : "\n", out);
}
