/* Broadcom's chips log every bin of the channel that they listen on, and every stream that was
 * asked for, whatever the frame filled. This finds the frame. */
#include "packet.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum {
    BAND_BINS = 64, /* of 20 MHz */
    MAX_BANDS = 8,
    /* Subcarriers, either side of a band's centre, that every kind of frame fills. */
    INNER_TONE = 6,
    OUTER_TONE = 26,
};

/* A channel changes little from bin to bin, so neighbours correlate; about 40 bins of noise give
 * 0.15. */
#define MIN_COHERENCE 0.5
/* -18 dB. No room fades a whole 20 MHz band by so much. */
#define MIN_BAND_SHARE 0.016

static double band_power(packet *p, size_t centre)
{
    enum { COUNT = OUTER_TONE - INNER_TONE + 1 };
    double power = 0;
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        const fade_cf *h = packet_link(p, 0, rx) + centre;
        power += fade_energy(h - OUTER_TONE, COUNT) + fade_energy(h + INNER_TONE, COUNT);
    }
    return power;
}

/* Only the phases count, so that a few junk pilots cannot outweigh the rest. */
static bool holds_channel(packet *p, size_t tx, size_t centre)
{
    enum { PAIRS = 2 * (OUTER_TONE - INNER_TONE) };
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        const fade_cf *h = packet_link(p, tx, rx) + centre;
        double complex sum = 0;
        for (int32_t k = -OUTER_TONE; k < OUTER_TONE; k++) {
            const double complex product = (double complex)h[k + 1] * conjf(h[k]);
            const double power = creal(product * conj(product));
            sum += (k < -INNER_TONE || k >= INNER_TONE) && power > 0 ? product / sqrt(power) : 0;
        }
        if (cabs(sum) > MIN_COHERENCE * PAIRS) {
            return true;
        }
    }
    return false;
}

/* Whether the `reach` bins after `edge`, going in `direction`, carry on from those up to it. The
 * sums are of the prediction's match and of its power. */
static void follow_edge(packet *p, size_t edge, int32_t direction, int32_t reach, double sums[2])
{
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        const fade_cf *h = packet_link(p, 0, rx) + edge;
        const fade_cf lagged =
            h[0] * conjf(h[-direction]) + h[-direction] * conjf(h[-2 * direction]);
        const fade_cf turn = cabsf(lagged) > 0 ? lagged / cabsf(lagged) : 0;
        fade_cf predicted = h[0];
        for (int32_t k = 1; k <= reach; k++) {
            predicted *= turn;
            sums[0] += crealf(h[k * direction] * conjf(predicted));
            sums[1] += fade_power(predicted);
        }
    }
}

static bool fills_both_edges(packet *p, size_t upper_edge, size_t lower_edge, int32_t reach)
{
    /* Halfway between an empty bin and one that the filter has weakened. */
    const double min_match = 0.35;
    double sums[2] = {0, 0};
    follow_edge(p, upper_edge, 1, reach, sums);
    follow_edge(p, lower_edge, -1, reach, sums);
    return sums[0] > min_match * sums[1];
}

/* An absent stream comes as a copy of the first, or as noise. */
static void drop_absent_streams(packet *p, size_t centre)
{
    const size_t size = (size_t)p->n_rx * p->n_tones * sizeof(fade_cf);
    uint32_t kept = 1;
    for (size_t tx = 1; tx < p->n_tx; tx++) {
        const void *stream = packet_link(p, tx, 0), *first = p->values;
        if (memcmp(stream, first, size) != 0 && holds_channel(p, tx, centre)) {
            memmove(packet_link(p, kept, 0), stream, size);
            p->stream_number[kept++] = p->stream_number[tx];
        }
    }
    p->n_tx = kept;
}

/* The widest aligned run of filled bands around `band`. */
static size_t run_length(const bool *filled, size_t n_bands, size_t band)
{
    size_t length = 1;
    for (; length < n_bands; length *= 2) {
        const size_t other = (band / length ^ 1) * length;
        for (size_t i = other; i < other + length; i++) {
            if (!filled[i]) {
                return length;
            }
        }
    }
    return length;
}

bool find_frame(packet *p, uint32_t primary)
{
    const size_t n_bands = p->n_tones / BAND_BINS;
    double power[MAX_BANDS] = {0};
    size_t strongest = 0;
    for (size_t i = 0; i < n_bands; i++) {
        const size_t centre = i * BAND_BINS + BAND_BINS / 2;
        power[i] = holds_channel(p, 0, centre) ? band_power(p, centre) : 0;
        strongest = power[i] > power[strongest] ? i : strongest;
    }
    if (power[strongest] == 0) {
        return false;
    }
    bool filled[MAX_BANDS] = {false};
    for (size_t i = 0; i < n_bands; i++) {
        filled[i] = power[i] > MIN_BAND_SHARE * power[strongest];
    }
    const size_t band = primary < n_bands && filled[primary] ? primary : strongest;
    const size_t band_centre = band * BAND_BINS + BAND_BINS / 2;
    size_t length = run_length(filled, n_bands, band);
    /* A legacy frame repeated in each band leaves the bins between them empty. Each copy has a
     * phase of its own, so only one is used. */
    const size_t seam = (band | 1) * BAND_BINS, gap = BAND_BINS / 2 - OUTER_TONE;
    if (length > 1 && !fills_both_edges(p, seam - gap, seam + gap, 3)) {
        length = 1;
    }
    /* The integer chips spoil subcarrier 28, so their narrow frames all count as legacy. */
    const bool is_ht =
        length > 1 || (p->card == CARD_BROADCOM_FLOAT &&
                       fills_both_edges(p, band_centre + OUTER_TONE, band_centre - OUTER_TONE, 2));
    p->plan = (tone_plan){is_ht ? PHY_HT : PHY_LEGACY, (uint32_t)(20 * length)};
    p->centre_tone = p->tones[band / length * length * BAND_BINS + length * BAND_BINS / 2];
    drop_absent_streams(p, band_centre);
    return true;
}
