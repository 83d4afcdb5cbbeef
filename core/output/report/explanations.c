/* The page's words, for a reader who has neither the program nor its manual. */
#include "page.h"

#include "settings/inputs.h"

#include <stdlib.h>
#include <string.h>

static const struct {
    const char *name, *meaning;
} meanings[] = {
    {"clipping", "The converter was overloaded. The distortion counts as noise, and hides weak "
                 "paths. Lower the gain."},
    {"dead_antenna", "One antenna received almost nothing, so there is no direction."},
    {"stale_calibration",
     "The calibration no longer fits the receiver, so directions may be wrong."},
    {"antenna_slip", "The antennas' timing or phase jumped apart, so there is no direction."},
    {"cyclic_shift", "The transmitter sends delayed copies from several antennas. They look like "
                     "echoes, so the delay spread is too large."},
    {"no_phase", "The input holds magnitudes alone. Its delays are not the channel's, and are left "
                 "off this page."},
    {"uncalibrated_filter", "The radio's filter was estimated from the log, and not measured "
                            "through a cable. Some of it may pass for delay spread."},
    {"no_signal", "No signal was found, or no path stood above the noise."},
    {"unresolved", "The band is too narrow to tell this spread from zero. Use the upper end of its "
                   "interval as a bound."},
    {"unexplained", "The pilots hold power that the estimator's result leaves out, so the spread "
                    "may be larger."},
    {"noise_limited", "A path at the threshold would be lost in the noise, so the spread may be "
                      "too small."},
    {"ambiguous", "Some weak power may be a path, or an image that the pilots' pattern makes of a "
                  "stronger one. The interval covers both."},
    {"unchecked", "The pilots gave no profile to check the estimator against."},
    {"spoilt", "Many frames were hit by bursts or dropouts, and were left out."},
    {"neighbour", "Another cell sends its pilots on the same subcarriers."},
    {"interference", "Another signal on the pilots hides weak paths."},
};

static const char method[] =
    "<p>A place is one transmitter in one input, as one estimator saw it. The channel is estimated "
    "from the pilots of each frame. The delay figures come from the mean power delay profile over "
    "all frames and antennas, and count only what stands above the noise and within the threshold "
    "of the strongest path. Compare them only with figures of a like threshold and bandwidth.</p>\n"
    "<p>The RMS delay spread is the standard deviation of that profile. The coherence bandwidth is "
    "the separation at which the frequency correlation first falls to 50%. The K-factor is the "
    "steady power over the fading power, from the moments of the channel's power. N/A means that a "
    "figure could not be measured.</p>\n"
    "<p>A profile's curve is the power in one resolution bin, noise included, against the "
    "strongest bin. The band's taper widens each path, and lowers a lone one by up to 3 dB. The "
    "taps stand for the power that was counted; where that is diffuse they are not single echoes. "
    "Delays count from the first tap.</p>\n"
    "<p>A window is one result line, which covers the last few frames. Windows overlap, and on a "
    "fading channel they scatter more than places do. A row marked &ldquo;medians&rdquo; comes "
    "from JSON Lines without a summary: it has the medians of the windows, and the flags of more "
    "than a tenth of them.</p>\n"
    "<p>Under each CDF stands how many places or windows it counts. Flagged ones count too, the "
    "unresolved at their estimate. A bandwidth that was not reached within the band counts as "
    "wider "
    "than all others, so that curve may end below 1. The K-factor's counts only values from -10 to "
    "30 dB, and so leaves out Rayleigh fading. The dashed lines are the profiles EPA, EVA and ETU "
    "of "
    "3GPP TS 36.101, and TDL-D of TR 38.901, whose direct path is set against all its other taps."
    "</p>\n";

static const char *meaning_of(const char *flag)
{
    for (size_t i = 0; i < FADE_COUNT(meanings); i++) {
        if (strcmp(meanings[i].name, flag) == 0) {
            return meanings[i].meaning;
        }
    }
    return "This version of fadescope does not know this flag.";
}

static void write_flag_list(FILE *out, const place_list *places)
{
    json_t *told = json_object();
    for (size_t i = 0; i < places->count; i++) {
        const json_t *flags = json_object_get(places->items[i]->line, "flags");
        for (size_t k = 0; k < json_array_size(flags); k++) {
            const char *name = json_string_value(json_array_get(flags, k));
            if (!json_object_get(told, name)) {
                json_object_set_new(told, name, json_true());
                fprintf(out, "<dt id=\"flag-%s\"><span class=\"flag\">%s</span><dd>%s\n", name,
                        name, meaning_of(name));
            }
        }
    }
    fputs(json_object_size(told) ? "" : "<dt>No place has a flag.\n", out);
    json_decref(told);
}

/* Only the sections that bear on the figures: the others name hosts and key files. */
static void write_configuration(FILE *out, const settings *config)
{
    static const char *const sections[] = {"waveform", "array", "estimators", "metrics"};
    json_t *all = settings_json(config);
    fprintf(out,
            "<p>Recordings and logs were analysed with a threshold of %g dB, windows of %lld "
            "frames, and this configuration:</p>\n<pre>",
            config->metrics.threshold_db, (long long)config->metrics.window_frames);
    for (size_t i = 0; i < FADE_COUNT(sections); i++) {
        char *text = json_dumps(json_object_get(all, sections[i]), JSON_REAL_PRECISION(10));
        if (text && strcmp(text, "{}") != 0) {
            fprintf(out, "%s: ", sections[i]);
            write_html_text(out, text);
            fputc('\n', out);
        }
        free(text);
    }
    fputs("</pre>\n", out);
    json_decref(all);
}

void write_explanations(FILE *out, const page_content *content)
{
    bool any_analysed = false, any_read = false;
    for (size_t i = 0; i < content->places->count; i++) {
        const place *p = content->places->items[i];
        any_analysed = any_analysed || p->has_run_profile;
        any_read = any_read || (!p->has_run_profile && p->basis != BASIS_NONE);
    }
    fputs("<div class=\"words\">\n<h2>Flags</h2>\n<dl>\n", out);
    write_flag_list(out, content->places);
    fprintf(out, "</dl>\n<h2 id=\"method\">Method</h2>\n%s", method);
    if (any_analysed) {
        write_configuration(out, content->config);
    }
    if (any_read) {
        fputs("<p>Figures from JSON Lines have the threshold and the windows of the run that wrote "
              "them.</p>\n",
              out);
    }
    fputs("</div>\n", out);
}
