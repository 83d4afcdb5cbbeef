#include "pictures.h"

#include <math.h>

enum { CORRELATION_POINTS = 200 };

/* How far a profile's picture reaches under the threshold or the noise floor. */
#define UNDER_DB 8.0
/* A floor further down than this would squeeze the paths together. */
#define DEEPEST_DB (-60.0)

static double to_db(double power_lin)
{
    return 10 * log10(power_lin);
}

/* The most power of the taps within one resolution bin, which is what the curve is set against. */
static double strongest_bin(const mean_profile *m)
{
    const tap *taps = m->kept.taps;
    double strongest = 1;
    for (uint32_t i = 0; i < m->kept.count; i++) {
        double sum = 0;
        for (uint32_t k = i;
             k < m->kept.count && (taps[k].delay_s - taps[i].delay_s) * m->bandwidth_hz <= 1; k++) {
            sum += taps[k].power_lin;
        }
        strongest = fmax(strongest, sum);
    }
    return strongest;
}

static void delay_profile(chart *c, const place *p)
{
    const mean_profile *m = &p->profile;
    const tap *taps = m->kept.taps;
    if (!place_has_taps(p)) {
        return;
    }
    double first_s = 0, last_s = taps[m->kept.count - 1].delay_s - taps->delay_s;
    double lowest_db = fmin(-m->threshold_db, to_db(m->noise_floor_lin));
    curve *line = m->count ? chart_add_curve(c, "profile", DRAW_LINE, m->count) : NULL;
    for (uint32_t i = 0; i < m->count; i++) {
        const double delay_s = m->first_s + i * m->step_s - taps->delay_s;
        curve_add(line, delay_s, to_db(m->power_lin[i]));
        first_s = fmin(first_s, delay_s);
        last_s = fmax(last_s, delay_s);
    }
    const double reference_db = to_db(strongest_bin(m));
    curve *stems = chart_add_curve(c, "taps", DRAW_STEMS, m->kept.count);
    for (uint32_t i = 0; i < m->kept.count; i++) {
        curve_add(stems, taps[i].delay_s - taps->delay_s, to_db(taps[i].power_lin) - reference_db);
        lowest_db = fmin(lowest_db, to_db(taps[i].power_lin) - reference_db);
    }
    const double margin_s = m->count ? 0 : fmax(last_s / 10, 10e-9);
    c->title = "Delay profile";
    c->x = (chart_axis){"Delay", "delay_s", "s", first_s - margin_s, last_s + margin_s, false};
    c->y =
        (chart_axis){"Power", "power_db", "dB", fmax(lowest_db, DEEPEST_DB) - UNDER_DB, 3, false};
    if (p->has_run_profile) {
        chart_add_reference(c, "threshold", (fade_point){c->x.min, -m->threshold_db},
                            (fade_point){c->x.max, -m->threshold_db});
    }
    if (m->count) {
        const double floor_db = to_db(m->noise_floor_lin);
        chart_add_reference(c, "noise floor", (fade_point){c->x.min, floor_db},
                            (fade_point){c->x.max, floor_db});
        snprintf(c->caption, sizeof c->caption, "The noise floor is at %.0f dB.", floor_db);
    } else {
        snprintf(c->caption, sizeof c->caption, "%s",
                 p->has_run_profile ? "These pilots give no profile, and so no noise floor."
                                    : "The paths of a typical frame: JSON Lines hold no profile.");
    }
}

static void frequency_correlation(chart *c, const place *p)
{
    const tap_list *list = &p->profile.kept;
    if (!place_has_taps(p)) {
        return;
    }
    const window whole = window_of(p->line);
    /* The band shows nothing of a wider separation. */
    const double limit_hz = fmin(p->profile.bandwidth_hz,
                                 fmax(0.6 / tap_list_spread_s(list), 1.5 * whole.bandwidth_50_hz));
    if (!isfinite(limit_hz)) {
        return;
    }
    curve *line = chart_add_curve(c, "correlation", DRAW_LINE, CORRELATION_POINTS + 1);
    for (int32_t n = 0; n <= CORRELATION_POINTS; n++) {
        const double lag_hz = limit_hz * n / CORRELATION_POINTS;
        double complex sum = 0;
        double total = 0;
        for (const tap *t = list->taps; t < list->taps + list->count; t++) {
            sum += t->power_lin * cexp(-2 * I * FADE_PI * lag_hz * t->delay_s);
            total += t->power_lin;
        }
        curve_add(line, lag_hz, cabs(sum) / total);
    }
    c->title = "Frequency correlation";
    c->x = (chart_axis){"Separation", "separation_hz", "Hz", 0, limit_hz, false};
    c->y = (chart_axis){"Correlation", "correlation", NULL, 0, 1.02, false};
    chart_add_reference(c, "90%", (fade_point){0, 0.9}, (fade_point){limit_hz, 0.9});
    chart_add_reference(c, "50%", (fade_point){0, 0.5}, (fade_point){limit_hz, 0.5});
    snprintf(c->caption, sizeof c->caption, "Of the taps.");
}

static void angle_spectrum(chart *c, const place *p)
{
    if (!p->angle_power_lin) {
        return;
    }
    const bool is_line = !isnan(p->broadside_deg);
    const int32_t first = is_line ? (int32_t)lround(p->broadside_deg) - 90 : 0;
    const int32_t last = is_line ? first + 180 : FADE_ANGLE_BINS - 1;
    double strongest = 0;
    for (size_t i = 0; i < FADE_ANGLE_BINS; i++) {
        strongest = fmax(strongest, p->angle_power_lin[i]);
    }
    curve *line = chart_add_curve(c, "spectrum", DRAW_LINE, FADE_ANGLE_BINS);
    for (int32_t deg = first; deg <= last; deg++) {
        const double power = p->angle_power_lin[(deg + 2 * FADE_ANGLE_BINS) % FADE_ANGLE_BINS];
        curve_add(line, deg, to_db(power / strongest));
    }
    c->title = "Angle spectrum";
    c->x = (chart_axis){"Direction of arrival", "doa_deg", "deg", first, last, false};
    c->y = (chart_axis){"Power", "power_db", "dB", -40, 2, false};
    snprintf(c->caption, sizeof c->caption, "The estimator's own, as a mean over the frames.%s",
             is_line ? " A line of antennas cannot tell its front from its back." : "");
}

static void over_time(chart *c, const place *p, size_t offset, curve_style style)
{
    const window *windows = place_windows(p);
    if (p->windows.count < 2) {
        return;
    }
    /* A log's clock may have run for years, which no axis could label. */
    double first_s = NAN;
    for (size_t i = 0; i < p->windows.count; i++) {
        first_s = fmin(first_s, windows[i].time_s);
    }
    curve *line = chart_add_curve(c, "windows", style, p->windows.count);
    for (const window *w = windows; w < windows + p->windows.count; w++) {
        chart_point *point = curve_add(line, w->time_s - first_s, window_figure(w, offset));
        if (offset == offsetof(window, spread_s)) {
            point->low = w->spread_low_s;
            point->high = w->spread_high_s;
        }
    }
    c->x = (chart_axis){.title = "Time", "elapsed_s", "s"};
}

static void spread_over_time(chart *c, const place *p)
{
    c->title = "Delay spread over time";
    c->y = (chart_axis){.title = "RMS delay spread", "rms_delay_spread_s", "s"};
    snprintf(c->caption, sizeof c->caption, "The band is the 95%% interval.");
    over_time(c, p, offsetof(window, spread_s), DRAW_BAND);
}

static void snr_over_time(chart *c, const place *p)
{
    c->title = "SNR over time";
    c->y = (chart_axis){.title = "SNR", "snr_db", "dB"};
    over_time(c, p, offsetof(window, snr_db), DRAW_BAND);
}

static void doppler_over_time(chart *c, const place *p)
{
    c->title = "Doppler spread over time";
    c->y = (chart_axis){.title = "Doppler spread", "doppler_spread_hz", "Hz"};
    over_time(c, p, offsetof(window, doppler_spread_hz), DRAW_BAND);
}

static void direction_over_time(chart *c, const place *p)
{
    c->title = "Direction over time";
    c->y = (chart_axis){.title = "Direction of arrival", "doa_deg", "deg"};
    snprintf(c->caption, sizeof c->caption, "Of the strongest path.");
    over_time(c, p, offsetof(window, doa_deg), DRAW_POINTS);
}

static const struct {
    const char *name;
    void (*fill)(chart *c, const place *p);
} kinds[PLACE_PICTURES] = {{"profile", delay_profile},
                           {"correlation", frequency_correlation},
                           {"angles", angle_spectrum},
                           {"spread", spread_over_time},
                           {"snr", snr_over_time},
                           {"doppler", doppler_over_time},
                           {"direction", direction_over_time}};

void chart_of_place(chart *c, const place *p, size_t which)
{
    kinds[which].fill(c, p);
}

const char *place_picture_name(size_t which)
{
    return kinds[which].name;
}
