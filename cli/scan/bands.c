#include "bands.h"

#include "config/bind.h"

#include <fadescope/text.h>
#include <string.h>

/* Downlinks, from TS 36.101 table 5.5-1 and TS 38.101-1 table 5.2-1. */
static const band bands[] = {
    {"b1", 2110e6, 2170e6, NULL, "2100 MHz"},
    {"b2", 1930e6, 1990e6, NULL, "1900 MHz, the Americas"},
    {"b3", 1805e6, 1880e6, NULL, "1800 MHz"},
    {"b4", 2110e6, 2155e6, NULL, "AWS, the Americas"},
    {"b5", 869e6, 894e6, NULL, "850 MHz"},
    {"b7", 2620e6, 2690e6, NULL, "2600 MHz"},
    {"b8", 925e6, 960e6, NULL, "900 MHz"},
    {"b12", 729e6, 746e6, NULL, "700 MHz, the Americas"},
    {"b13", 746e6, 756e6, NULL, "700 MHz, the Americas"},
    {"b20", 791e6, 821e6, NULL, "800 MHz, Europe"},
    {"b28", 758e6, 803e6, NULL, "700 MHz"},
    {"b38", 2570e6, 2620e6, NULL, "2600 MHz, TDD"},
    {"b40", 2300e6, 2400e6, NULL, "2300 MHz, TDD"},
    {"b41", 2496e6, 2690e6, NULL, "2500 MHz, TDD"},
    {"b66", 2110e6, 2200e6, NULL, "AWS, the Americas"},
    {"b71", 617e6, 652e6, NULL, "600 MHz, the Americas"},
    {"n77", 3300e6, 4200e6, "nr", "3.7 GHz"},
    {"n78", 3300e6, 3800e6, "nr", "3.5 GHz"},
    {"wifi2", 2402e6, 2482e6, "wifi", "Wi-Fi channels 1 to 13"},
    {"wifi5", 5170e6, 5835e6, "wifi", "Wi-Fi channels 36 to 165"},
    {"low", 617e6, 960e6, NULL, "every cellular band below 1 GHz; the default"},
};

fade_status band_parse(const char *text, band *out, fade_error *err)
{
    const char *colon = strchr(text, ':');
    if (colon) {
        char low[64];
        snprintf(low, sizeof low, "%.*s", (int)(colon - text), text);
        *out = (band){.name = text};
        if (fade_quantity_parse(low, "Hz", &out->low_hz, err) ||
            fade_quantity_parse(colon + 1, "Hz", &out->high_hz, err)) {
            return fade_error_prefix(err, "--band");
        }
        return out->low_hz >= 1e6 && out->low_hz < out->high_hz && out->high_hz <= 1e11
                   ? FADE_OK
                   : fade_error_set(err, FADE_ERR_RANGE,
                                    "--band takes LOW:HIGH, ascending, from 1 MHz to 100 GHz");
    }
    suggestion near = {.typed = text};
    for (const band *b = bands; b < bands + FADE_COUNT(bands); b++) {
        /* LTE's b3 is NR's n3, and people say 3. */
        const bool is_numbered = strchr("bn", b->name[0]) != NULL;
        if (strcasecmp(text, b->name) == 0 ||
            (is_numbered && strcmp(text + strspn(text, "bBnN"), b->name + 1) == 0)) {
            *out = *b;
            return FADE_OK;
        }
        suggestion_offer(&near, b->name);
    }
    return fade_error_set(err, FADE_ERR_RANGE,
                          "no band '%.40s'; did you mean '%s'? `fadescope scan --list` names them, "
                          "and a range is LOW:HIGH",
                          text, near.best);
}

void bands_print(FILE *out)
{
    for (const band *b = bands; b < bands + FADE_COUNT(bands); b++) {
        fprintf(out, "%-6s %5.0f to %4.0f MHz  %s\n", b->name, b->low_hz / 1e6, b->high_hz / 1e6,
                b->remark);
    }
}
