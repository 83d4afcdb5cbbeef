#include "page.h"

#include "system/files.h"
#include "system/labels.h"

#include <fadescope/text.h>

#include <ctype.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* A place's pictures take about 100 kB. Those of later places are linked, to keep the page usable.
 */
enum { MAX_PLACES_SHOWN = 200 };

/* Taps whose spread differs by more than this share from the figure get a warning. */
#define TAPS_TOLERANCE 0.15

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src "
    "'unsafe-inline'\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<title>Channel report</title>\n<style>\n"
    "body{font:15px/1.45 system-ui,sans-serif;color:#1c2128;background:#fff;max-width:1280px;"
    "margin:0 auto;padding:12px 24px 48px}\n"
    "h1{font-size:26px;margin:12px 0 2px}h2{font-size:19px;margin:26px 0 8px}\n"
    "h3{font-size:16px;margin:22px 0 2px;padding-top:12px;border-top:1px solid #d8dde3}\n"
    "h3,p,dd,.bad,td:first-child{overflow-wrap:anywhere}p{margin:4px 0}\n"
    "a{color:#0063a0;text-decoration:none}a:hover{text-decoration:underline}\n"
    ".scroll{overflow-x:auto}table{border-collapse:collapse;width:100%;font-size:14px}\n"
    "th,td{padding:4px 8px;text-align:left;border-bottom:1px solid #e4e8ec;vertical-align:top}\n"
    "th{background:#f2f5f8}td:first-child{min-width:10em}\n"
    ".n{text-align:right;white-space:nowrap;font-variant-numeric:tabular-nums}.t{white-space:"
    "nowrap}\n"
    ".soft,figcaption{color:#59636e}.bad{color:#b3261e}\n"
    ".flag{background:#fff1cc;color:#5c4400;border-radius:4px;padding:0 5px;font-size:13px}\n"
    ".pictures{display:grid;grid-template-columns:repeat(auto-fill,minmax(340px,1fr));gap:12px "
    "20px;margin-top:8px}\n"
    "figure{margin:0;break-inside:avoid}figure svg{width:100%;height:auto;display:block}\n"
    "figcaption{font-size:13px}.words{max-width:52em}.words p{margin:8px 0}\n"
    "dd{margin:0 0 6px 20px}pre{background:#f2f5f8;padding:8px;overflow-x:auto}\n"
    "</style>\n</head>\n<body>\n";

void write_html_text(FILE *out, const char *text)
{
    const uint8_t *at = (const uint8_t *)text;
    for (size_t left = strlen(text); left > 0;) {
        const size_t length = fade_text_character(at, left), step = length ? length : 1;
        if (length == 0 || (*at < ' ' && *at != '\n')) {
            fputc('?', out);
        } else if (strchr("<>&\"'", *at)) {
            fprintf(out, "&#%d;", *at);
        } else {
            fwrite(at, 1, length, out);
        }
        at += step;
        left -= step;
    }
}

static void write_link(FILE *out, const char *stem, const char *ending, const char *text)
{
    fputs(" <a href=\"./", out);
    for (const unsigned char *c = (const unsigned char *)stem; *c; c++) {
        fprintf(out, isalnum(*c) || strchr("/._-", *c) ? "%c" : "%%%02X", *c);
    }
    fprintf(out, "%s\">%s</a>", ending, text);
}

/* From its root element on. gnuplot's titles would show as tooltips that say nothing. */
static void embed_svg(FILE *out, const char *folder, const char *stem)
{
    char path[PATH_MAX], *line = NULL;
    size_t size = 0;
    snprintf(path, sizeof path, "%s/%s.svg", folder, stem);
    FILE *svg = fopen(path, "re");
    for (bool has_begun = false; svg && getline(&line, &size, svg) > 0;) {
        char *title = strstr(line, "<title>"), *end = title ? strstr(title, "</title>") : NULL;
        if (end) {
            end += strlen("</title>");
            memmove(title, end, strlen(end) + 1);
        }
        has_begun = has_begun || strncmp(line, "<svg", 4) == 0;
        fputs(has_begun ? line : "", out);
    }
    free(line);
    if (svg) {
        fclose(svg);
    }
}

static void write_pictures(FILE *out, const char *folder, const picture *pictures, size_t count,
                           bool embeds)
{
    fputs("<div class=\"pictures\">\n", out);
    for (const picture *p = pictures; p < pictures + count; p++) {
        if (!p->title) {
            continue;
        }
        fprintf(out, "<figure><b>%s</b>\n", p->title);
        if (p->is_drawn && embeds) {
            embed_svg(out, folder, p->stem);
        }
        fputs("<figcaption>", out);
        write_html_text(out, p->caption);
        if (p->is_drawn) {
            write_link(out, p->stem, ".svg", "SVG");
        } else {
            fputs(" Not drawn: it needs gnuplot.", out);
        }
        write_link(out, p->stem, ".csv", "CSV");
        fputs("</figcaption></figure>\n", out);
    }
    fputs("</div>\n", out);
}

static void write_flags(FILE *out, const place *p)
{
    const json_t *flags = json_object_get(p->line, "flags");
    for (size_t i = 0; i < json_array_size(flags); i++) {
        const char *name = json_string_value(json_array_get(flags, i));
        fprintf(out, "<a class=\"flag\" href=\"#flag-%s\">%s</a> ", name, name);
    }
}

static void write_fact(FILE *out, const char *before, const char *text)
{
    if (*text) {
        fputs(before, out);
        write_html_text(out, text);
    }
}

static void write_spread(FILE *out, const window *w)
{
    if (w->unresolved > 0 && !isnan(w->spread_high_s)) {
        fprintf(out, "<td class=\"n\">under %s<td>", format_si(w->spread_high_s, "s").text);
        return;
    }
    fprintf(out, "<td class=\"n\">%s<td class=\"soft\">", format_si(w->spread_s, "s").text);
    if (!isnan(w->spread_high_s)) {
        fprintf(out, "<span class=\"t\">%s to</span> <span class=\"t\">%s</span>",
                format_si(w->spread_low_s, "s").text, format_si(w->spread_high_s, "s").text);
    }
}

static void write_row(FILE *out, const place *p, size_t index, bool with_bearings)
{
    const window w = window_of(p->line);
    const double utc_s = place_utc_s(p);
    const time_t seconds = isnan(utc_s) ? 0 : (time_t)llround(utc_s);
    struct tm parts;
    char utc[64] = "N/A";
    if (!isnan(utc_s) && gmtime_r(&seconds, &parts)) {
        strftime(utc, sizeof utc, "<span class=\"t\">%F</span> %T", &parts);
    }
    fprintf(out, "<tr><td><a href=\"#place-%zu\">", index + 1);
    write_html_text(out, p->name);
    fputs(p->basis == BASIS_MEDIANS ? "</a> <span class=\"soft\">medians</span>" : "</a>", out);
    fputs("<td class=\"t\">", out);
    write_html_text(out, json_text_at(p->line, "transmitter"));
    fprintf(out, "<td>%s", utc);
    fprintf(out, "<td class=\"n\">%s<td class=\"n\">%s",
            format_plain("%.7g MHz", figure_at(p->line, "carrier_hz") / 1e6).text,
            format_plain("%.1f dB", w.snr_db).text);
    write_spread(out, &w);
    fprintf(out, "<td class=\"n\">%s<td class=\"n\">%s<td class=\"n\">%s",
            format_si(w.bandwidth_50_hz, "Hz").text, format_plain("%.1f dB", w.k_factor_db).text,
            format_si(w.doppler_spread_hz, "Hz").text);
    if (with_bearings) {
        fprintf(out, "<td class=\"n\">%s", format_plain("%.1f&deg;", w.doa_deg).text);
    }
    fputs("<td>", out);
    write_flags(out, p);
    write_fact(out,
               "\n<tr><td><td class=\"bad\" colspan=\"10\">Failed: ", p->error ? p->error : "");
    fputc('\n', out);
}

static void write_table(FILE *out, const place_list *places)
{
    bool with_bearings = false;
    for (size_t i = 0; i < places->count; i++) {
        with_bearings = with_bearings || !isnan(figure_at(places->items[i]->line, "doa_deg"));
    }
    fprintf(out,
            "<div class=\"scroll\"><table>\n<tr><th>Place<th>Transmitter<th>UTC"
            "<th class=\"n\">Carrier<th class=\"n\">SNR<th class=\"n\">RMS delay<br>spread"
            "<th>95%% interval<th class=\"n\">Coherence<br>at 50%%<th class=\"n\">K-factor"
            "<th class=\"n\">Doppler<br>spread%s<th>Flags\n",
            with_bearings ? "<th class=\"n\">DOA" : "");
    for (size_t i = 0; i < places->count; i++) {
        write_row(out, places->items[i], i, with_bearings);
    }
    fputs("</table></div>\n", out);
}

static void write_taps_link(FILE *out, const place *p)
{
    char path[PATH_MAX];
    const double spread_s = window_of(p->line).spread_s,
                 taps_s = tap_list_spread_s(&p->profile.kept);
    join_safely(path, sizeof path, "", p->name, "");
    write_link(out, path + 1, ".taps.yaml", "Tap file");
    if (fabs(taps_s - spread_s) > TAPS_TOLERANCE * spread_s) {
        fprintf(out, " <span class=\"bad\">(the taps' own spread is %s, not %s)</span>",
                format_si(taps_s, "s").text, format_si(spread_s, "s").text);
    }
}

static void write_place(FILE *out, const page_content *content, size_t index)
{
    const place *p = content->places->items[index];
    const window w = window_of(p->line);
    fprintf(out, "<h3 id=\"place-%zu\">", index + 1);
    write_html_text(out, p->name);
    write_fact(out, "</h3>\n<p class=\"soft\">", json_text_at(p->line, "source"));
    write_fact(out, ", ", json_text_at(p->line, "tag"));
    write_fact(out, ", ", json_text_at(p->line, "transmitter"));
    write_fact(out, ", by ", json_text_at(p->line, "estimator"));
    if (p->basis == BASIS_RUN) {
        fprintf(out, ", %.0f frames", figure_at(p->line, "frames"));
    } else if (p->basis == BASIS_MEDIANS) {
        fprintf(out, ", %llu windows", (unsigned long long)p->windows.offered);
    }
    if (!isnan(w.latitude_deg)) {
        fprintf(out, ", %s %.5f, %.5f", place_moves(p) ? "from" : "at", w.latitude_deg,
                w.longitude_deg);
    }
    fputc('.', out);
    if (place_has_taps(p)) {
        write_taps_link(out, p);
    }
    fputs("</p>\n<p>", out);
    write_flags(out, p);
    write_fact(out, " ", json_text_at(p->line, "note"));
    write_fact(out, "</p>\n<p class=\"bad\">Failed: ", p->error ? p->error : "");
    fputs("</p>\n", out);
    write_pictures(out, content->folder,
                   content->pictures + SURVEY_PICTURES + index * PLACE_PICTURES, PLACE_PICTURES,
                   index < MAX_PLACES_SHOWN);
}

void write_page(FILE *out, const page_content *content)
{
    const place_list *places = content->places;
    fprintf(out,
            "%s<h1>Channel report</h1>\n<p class=\"soft\">%zu place%s, by fadescope %s. "
            "<a href=\"summary.csv\">summary.csv</a> &middot; "
            "<a href=\"places.geojson\">places.geojson</a> &middot; "
            "<a href=\"#method\">Method</a></p>\n",
            head, places->count, places->count == 1 ? "" : "s", fade_version());
    write_table(out, places);
    fputs("<h2>All places</h2>\n", out);
    write_pictures(out, content->folder, content->pictures, SURVEY_PICTURES, true);
    fputs("<h2>Each place</h2>\n", out);
    for (size_t i = 0; i < places->count; i++) {
        write_place(out, content, i);
    }
    write_explanations(out, content);
    fputs("</body>\n</html>\n", out);
}
