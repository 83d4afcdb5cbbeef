#include "levels.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { CLIPPING, DEAD, SILENCE, HOLD_SURVEYS = 200 };

static bool begins(level_watch *w, size_t kind, bool present)
{
    const bool is_new = present && w->quiet[kind] == 0;
    w->quiet[kind] = present ? HOLD_SURVEYS : w->quiet[kind] - (w->quiet[kind] > 0);
    return is_new;
}

/* A spike on one antenna does not make the others dead. */
static double usual_power(const samples *input, uint32_t strongest)
{
    double second = 0;
    for (uint32_t rx = 0; rx < input->n_rx; rx++) {
        second = rx == strongest ? second : fmax(second, input->levels[rx].power);
    }
    return input->n_rx > 2 && second > 0 ? second : input->levels[strongest].power;
}

void watch_levels(level_watch *w, const samples *input, bool overdriven, const event_sink *to)
{
    if (w->n_surveys == input->n_surveys) {
        return;
    }
    w->n_surveys = input->n_surveys;
    const antenna_level *levels = input->levels;
    uint32_t clipped = 0, weakest = 0, strongest = 0;
    for (uint32_t rx = 1; rx < input->n_rx; rx++) {
        clipped = levels[rx].clipped > levels[clipped].clipped ? rx : clipped;
        weakest = levels[rx].power < levels[weakest].power ? rx : weakest;
        strongest = levels[rx].power > levels[strongest].power ? rx : strongest;
    }
    const bool clips = levels[clipped].clipped > CLIPPED_SHARE || overdriven;
    if (begins(w, CLIPPING, clips)) {
        send_event(
            to, "warning", json_pack("{sssi}", "kind", "clipping", "antenna", clipped),
            "clipping: %.1f%% of antenna %u's values are at the converter's limit; lower the gain",
            100 * levels[clipped].clipped, clipped);
    }
    /* No fade is 50 dB deep for a whole frame, noise included. */
    const bool dead = levels[weakest].power < 1e-5 * usual_power(input, strongest);
    w->flags = (clips ? FLAG_CLIPPING : 0U) | (dead ? FLAG_DEAD_ANTENNA : 0U);
    if (begins(w, DEAD, dead)) {
        send_event(to, "warning", json_pack("{sssi}", "kind", "dead_antenna", "antenna", weakest),
                   "antenna %u is dead: check its cable, or leave it out with array.channel_map",
                   weakest);
    }
    if (begins(w, SILENCE, levels[strongest].power == 0)) {
        send_event(to, "warning", json_pack("{ss}", "kind", "silence"),
                   "silence: the samples do not change at all");
    }
}

const char *bearing_obstacle(uint32_t flags)
{
    return flags & FLAG_DEAD_ANTENNA   ? "an antenna is dead; leave it out with array.channel_map"
           : flags & FLAG_NO_PHASE     ? "the input has no phase"
           : flags & FLAG_ANTENNA_SLIP ? "the antennas' timing or phase has jumped apart"
                                       : NULL;
}
