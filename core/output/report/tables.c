#include "tables.h"

#include "output/csv.h"
#include "system/files.h"

#include <fadescope/text.h>
#include <math.h>

/* Ten digits keep a position to a centimetre. */
enum { JSON_STYLE = JSON_COMPACT | JSON_REAL_PRECISION(10) };

static const char *const basis_names[] = {
    [BASIS_NONE] = "", [BASIS_RUN] = "run", [BASIS_MEDIANS] = "medians"};

void write_summary_csv(FILE *out, const place_list *places)
{
    const csv_form form = csv_full_form();
    fputs("place,basis,error,report_version,", out);
    csv_write_header(out, &form);
    for (size_t i = 0; i < places->count; i++) {
        const place *p = places->items[i];
        json_t *error = json_text(p->error ? p->error : "");
        write_csv_text(out, p->name);
        fprintf(out, ",%s,", basis_names[p->basis]);
        write_csv_text(out, json_string_value(error));
        fprintf(out, ",%d,", REPORT_VERSION);
        csv_write_row(out, &form, p->line);
        json_decref(error);
    }
}

/* `properties` is consumed. RFC 7946 gives a feature without a position a null geometry. */
static void write_feature(FILE *out, const char *lead, const window *at, json_t *properties)
{
    json_t *point = isnan(at->latitude_deg) ? json_null()
                                            : json_pack("{sss[ff]}", "type", "Point", "coordinates",
                                                        at->longitude_deg, at->latitude_deg);
    json_t *feature =
        json_pack("{sssoso}", "type", "Feature", "geometry", point, "properties", properties);
    fputs(lead, out);
    json_dumpf(feature, out, JSON_STYLE);
    json_decref(feature);
}

static json_t *window_properties(const place *p, const window *w)
{
    return json_pack("{sssssosososososososb}", "kind", "window", "place", p->name, "time_s",
                     json_figure(w->time_s), "rms_delay_spread_s", json_figure(w->spread_s),
                     "rms_delay_spread_interval_s",
                     isnan(w->spread_low_s + w->spread_high_s)
                         ? json_null()
                         : json_pack("[ff]", w->spread_low_s, w->spread_high_s),
                     "measured_bw_50_hz", json_figure(w->bandwidth_50_hz), "k_factor_db",
                     json_figure(w->k_factor_db), "snr_db", json_figure(w->snr_db),
                     "pilot_power_dbfs", json_figure(w->pilot_power_dbfs), "unresolved",
                     w->unresolved > 0);
}

void write_geojson(FILE *out, const place_list *places)
{
    fprintf(out,
            "{\"type\":\"FeatureCollection\",\"format\":\"fadescope-places\",\"version\":%d,"
            "\"features\":[",
            REPORT_VERSION);
    for (size_t i = 0; i < places->count; i++) {
        const place *p = places->items[i];
        const window whole = window_of(p->line);
        json_t *properties =
            json_pack("{ssssssso}", "kind", "place", "place", p->name, "basis",
                      basis_names[p->basis], "error", p->error ? json_text(p->error) : json_null());
        json_object_update_missing(properties, p->line);
        write_feature(out, i ? ",\n" : "\n", &whole, properties);
        for (size_t k = 0, count = place_moves(p) ? p->windows.count : 0; k < count; k++) {
            const window *w = &place_windows(p)[k];
            if (!isnan(w->latitude_deg)) {
                write_feature(out, ",\n", w, window_properties(p, w));
            }
        }
    }
    fputs("\n]}\n", out);
}

/* YAML 1.1 reads a number with an exponent as text unless it has a point. */
static void write_figure(FILE *out, const char *key, double value)
{
    fprintf(out, isnan(value) ? "%s: null\n" : "%s: %.8e\n", key, value);
}

/* JSON's escapes are YAML's too, but for surrogate pairs. */
static void write_name(FILE *out, const char *key, const char *text)
{
    char plain[1024];
    fade_text_printable(plain, sizeof plain, text);
    json_t *value = *plain ? json_text(plain) : json_null();
    fprintf(out, "%s: ", key);
    json_dumpf(value, out, JSON_ENCODE_ANY);
    fputc('\n', out);
    json_decref(value);
}

static void write_column(FILE *out, const char *key, const double *values, uint32_t count)
{
    fprintf(out, "  %s: [", key);
    for (uint32_t i = 0; i < count; i++) {
        fprintf(out, "%s%.4f", i ? ", " : "", values[i]);
    }
    fputs("]\n", out);
}

/* The phases were not measured. Each tap is put in quadrature with the sum of those before it, as
 * far as the band cannot tell them apart, so that steady taps add in power as fading ones do. */
static void choose_phases(const place *p, double *phases_deg)
{
    const tap *taps = p->profile.kept.taps;
    for (uint32_t i = 0; i < p->profile.kept.count; i++) {
        double complex sum = 0;
        for (uint32_t k = 0; k < i; k++) {
            const double bins = (taps[i].delay_s - taps[k].delay_s) * p->profile.bandwidth_hz;
            /* A Hann taper's correlation is close to this Gaussian. */
            const double overlap = isnan(bins) ? k + 1 == i : exp(-0.4 * bins * bins);
            sum += overlap * sqrt(taps[k].power_lin) * cexp(I * phases_deg[k] * FADE_PI / 180);
        }
        phases_deg[i] = i ? remainder(carg(sum) * 180 / FADE_PI + (i % 2 ? 90 : -90), 360) : 0;
    }
}

void write_taps(FILE *out, const place *p)
{
    static const char *const names[] = {"source", "transmitter", "estimator", "utc"};
    const tap_list *list = &p->profile.kept;
    double phases_deg[MAX_TAPS], delays_ns[MAX_TAPS], delays_samples[MAX_TAPS], powers_db[MAX_TAPS],
        amplitudes[MAX_TAPS], total = 0;
    fprintf(out, "format: fadescope-taps\nversion: %d\n", REPORT_VERSION);
    for (size_t i = 0; i < FADE_COUNT(names); i++) {
        write_name(out, names[i], json_text_at(p->line, names[i]));
    }
    write_figure(out, "carrier_hz", figure_at(p->line, "carrier_hz"));
    fprintf(out, "taken_from: %s\nflags: ", p->has_run_profile ? "mean_profile" : "typical_frame");
    json_dumpf(json_object_get(p->line, "flags"), out, 0);
    fputc('\n', out);
    write_figure(out, "rms_delay_spread_s", figure_at(p->line, "rms_delay_spread_s"));
    write_figure(out, "taps_rms_delay_spread_s", tap_list_spread_s(list));
    write_figure(out, "doppler_spread_hz", figure_at(p->line, "doppler_spread_hz"));
    choose_phases(p, phases_deg);
    for (uint32_t i = 0; i < list->count; i++) {
        total += list->taps[i].power_lin;
    }
    fputs("# For the source `sim`. The powers add up to 1; the phases were not measured.\npaths:\n",
          out);
    for (uint32_t i = 0; i < list->count; i++) {
        const double delay_s = list->taps[i].delay_s - list->taps[0].delay_s;
        delays_ns[i] = delay_s * 1e9;
        delays_samples[i] = delay_s * p->rate_hz;
        amplitudes[i] = sqrt(list->taps[i].power_lin / total);
        powers_db[i] = 20 * log10(amplitudes[i]);
        fprintf(out, "  - {delay_s: %.6e, power_db: %.3f, phase_deg: %.1f}\n", delay_s,
                powers_db[i], phases_deg[i]);
    }
    fputs("# For channels.selective_fading_model: delays in samples, and amplitudes.\ngnuradio:\n",
          out);
    if (isnan(p->rate_hz)) {
        fputs("  # At another rate, scale the delays.\n", out);
    }
    write_figure(out, "  sample_rate_hz", isnan(p->rate_hz) ? 1e9 : p->rate_hz);
    write_column(out, "delays", isnan(p->rate_hz) ? delays_ns : delays_samples, list->count);
    write_column(out, "mags", amplitudes, list->count);
    fprintf(out,
            "# The keys of a TDL model's file: delays in ns, and powers in dB.\n"
            "sionna:\n  los: 0\n  scale_delays: 0\n  num_clusters: %u\n",
            list->count);
    write_column(out, "delays", delays_ns, list->count);
    write_column(out, "powers", powers_db, list->count);
}
