#include "bounds.h"

#include <fadescope/dsp.h>
#include <fadescope/signal.h>
#include <math.h>

/* Max-log, over every point of the constellation. */
static void soft_bits(fade_modulation modulation, const fade_cf *points, fade_cf matched,
                      float gain, float *llr)
{
    float best[FADE_64QAM][2];
    for (size_t bit = 0; bit < modulation; bit++) {
        best[bit][0] = best[bit][1] = -INFINITY;
    }
    for (size_t word = 0; word < 1U << modulation; word++) {
        const float likelihood =
            2 * crealf(matched * conjf(points[word])) - gain * fade_power(points[word]);
        for (size_t bit = 0; bit < modulation; bit++) {
            best[bit][word >> bit & 1] = fmaxf(best[bit][word >> bit & 1], likelihood);
        }
    }
    for (size_t bit = 0; bit < modulation; bit++) {
        llr[bit] = best[bit][0] - best[bit][1];
    }
}

void genie_detect(const fade_layout *layout, const fade_cf *received, const fade_cf *channels,
                  size_t n_emitters, double noise_power_lin, fade_cf *scratch, float *llr)
{
    const size_t n_rx = layout->n_rx, plane = (size_t)layout->n_symbols * layout->n_subcarriers;
    fade_cf points[1 << FADE_64QAM], y[FADE_MAX_CHANNELS], own[FADE_MAX_CHANNELS];
    for (size_t word = 0; word < 1U << layout->modulation; word++) {
        const uint8_t bits[FADE_64QAM] = {word & 1,      word >> 1 & 1, word >> 2 & 1,
                                          word >> 3 & 1, word >> 4 & 1, word >> 5 & 1};
        fade_qam_map(layout->modulation, bits, &points[word], 1);
    }
    for (size_t at = 0; at < plane; at++) {
        if (layout->elements[at] != FADE_ELEMENT_DATA) {
            continue;
        }
        for (size_t i = 0; i < n_emitters * n_rx; i++) {
            scratch[i] = channels[i * plane + at] / (float)noise_power_lin;
        }
        /* Sherman-Morrison: each interferer in turn joins the covariance that all are divided by.
         */
        for (size_t e = n_emitters; e-- > 0;) {
            for (size_t rx = 0; rx < n_rx; rx++) {
                own[rx] = channels[(e * n_rx + rx) * plane + at];
                y[rx] = received[rx * plane + at];
            }
            const float load = 1 + crealf(fade_dot(scratch + e * n_rx, own, n_rx));
            for (size_t other = 0; other < e; other++) {
                const fade_cf share = fade_dot(scratch + other * n_rx, own, n_rx) / load;
                for (size_t rx = 0; rx < n_rx; rx++) {
                    scratch[other * n_rx + rx] -= share * scratch[e * n_rx + rx];
                }
            }
        }
        soft_bits(layout->modulation, points, fade_dot(y, scratch, n_rx),
                  crealf(fade_dot(own, scratch, n_rx)), llr);
        llr += layout->modulation;
    }
}
