#include "figures.h"

#include <math.h>
#include <string.h>

/* No profile's correlation falls to one half before arccos(1/2) / (2 pi rms): Fleury, 1996. */
#define FLEURY_FACTOR 6.0
/* The ends of a narrower interval would look alike to one decimal. */
#define NARROW_DEG 0.3

const char *figure_name(figure which)
{
    static const char *const names[FIGURES] = {"Delay spread", "Coherence BW", "DOA",
                                               "Doppler",      "SNR",          "Power"};
    return names[which];
}

const plugin_view *first_to_give(const stream_view *v, figure which)
{
    for (const plugin_view *s = v->plugins; s < v->plugins + v->n_plugins; s++) {
        if (s->updated_s > 0 && gives_figure(s, which)) {
            return s;
        }
    }
    return NULL;
}

bool is_unresolved(const channel_figures *c)
{
    return c->rms_interval_s.low == 0 && c->rms_interval_s.high > 0;
}

static label joined(const char *first, const char *second)
{
    label out;
    snprintf(out.text, sizeof out.text, "%.15s %.15s", first, second);
    return out;
}

label format_figure(const channel_figures *c, figure which)
{
    const double value = figure_value(c, which), most_s = c->rms_interval_s.high;
    switch (which) {
    case FIGURE_SPREAD:
        return is_unresolved(c) ? joined("under", format_si(most_s, "s").text)
                                : format_si(value, "s");
    case FIGURE_BANDWIDTH:
        return is_unresolved(c) ? joined("over", format_si(1 / (FLEURY_FACTOR * most_s), "Hz").text)
               : isnan(value) && c->delay.rms_s >= 0 ? (label){"not reached"}
                                                     : format_si(value, "Hz");
    case FIGURE_DOA:
        return format_plain("%.1f deg", value);
    case FIGURE_DOPPLER:
        return format_si(value, "Hz");
    case FIGURE_POWER:
        return format_plain(isfinite(c->pilot_power_dbm)    ? "%.1f dBm"
                            : isfinite(c->pilot_power_dbfs) ? "%.1f dBFS"
                                                            : "%.1f dB",
                            value);
    default:
        return format_plain("%.1f dB", value);
    }
}

label format_interval(const channel_figures *c, figure which)
{
    const bool is_doa = which == FIGURE_DOA;
    const fade_interval range = is_doa ? c->doa_interval_deg : c->rms_interval_s;
    label low = is_doa ? format_plain("%.1f deg", range.low) : format_si(range.low, "s"),
          out = {"N/A"};
    const label high = is_doa ? format_plain("%.1f deg", range.high) : format_si(range.high, "s");
    if (is_doa && range.high >= range.low && range.high - range.low < NARROW_DEG) {
        return format_plain("+-%.2f deg", ceil(100 * (range.high - range.low) / 2) / 100);
    }
    char *unit = strchr(low.text, ' ');
    if (unit && strstr(high.text, unit)) {
        *unit = '\0';
    }
    if (isfinite(range.low + range.high)) {
        snprintf(out.text, sizeof out.text, "%.12s to %.12s", low.text, high.text);
    }
    return out;
}

label format_age(double age_s)
{
    return age_s < 120 ? format_plain("%.0f s ago", fmax(age_s, 0))
                       : format_plain("%.0f min ago", age_s / 60);
}
