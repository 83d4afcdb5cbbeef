#include "training.h"
#include "symbols.h"

#include <math.h>
#include <string.h>

/* Delay 0 is a station's strongest path, and others may come before it. */
#define EARLIEST_S (-0.6e-6)
#define LATEST_S 1.2e-6
/* Packets have no period. This is a usual interval between one station's. */
#define NOMINAL_PERIOD_S 1e-3

static int32_t edge_of(uint32_t n_tx)
{
    return n_tx > 1 ? FADE_WIFI_EDGE : FADE_WIFI_LEGACY_EDGE;
}

/* The subcarrier in column i of a row without DC. */
static int32_t subcarrier_at(size_t i, int32_t edge)
{
    return (int32_t)i - edge + ((int32_t)i >= edge);
}

fade_layout wifi_training_layout(uint32_t n_tx, uint32_t n_rx, fade_arena *arena)
{
    const int32_t edge = edge_of(n_tx);
    const uint32_t width = 2 * (uint32_t)edge, n_symbols = n_tx > 1 ? wifi_ht_ltfs(n_tx) : 2;
    double *freqs_hz = fade_arena_alloc(arena, width, sizeof *freqs_hz);
    double *times_s = fade_arena_alloc(arena, n_symbols, sizeof *times_s);
    fade_cf *pilots = fade_arena_alloc(arena, (size_t)n_tx * n_symbols * width, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(arena, n_symbols, width);
    for (uint32_t symbol = 0; !arena->failed && symbol < n_symbols; symbol++) {
        const uint32_t at =
            n_tx > 1 ? WIFI_AT_HT_TRAINING + symbol * WIFI_SYMBOL : symbol * WIFI_ROW;
        times_s[symbol] = (at + WIFI_ROW / 2.0 - WIFI_AT_START) / FADE_WIFI_RATE_HZ;
        for (size_t i = 0; i < width; i++) {
            freqs_hz[i] = subcarrier_at(i, edge) * WIFI_SPACING_HZ;
            elements[(size_t)symbol * width + i] = FADE_ELEMENT_PILOT;
            for (uint32_t tx = 0; tx < n_tx; tx++) {
                pilots[((size_t)tx * n_symbols + symbol) * width + i] =
                    fade_wifi_long_training(subcarrier_at(i, edge)) *
                    (n_tx > 1 ? fade_wifi_training_sign(tx, symbol) : 1);
            }
        }
    }
    return (fade_layout){.struct_size = sizeof(fade_layout),
                         .flags = FADE_LAYOUT_INCOHERENT,
                         .n_tx = n_tx,
                         .n_rx = n_rx,
                         .n_symbols = n_symbols,
                         .n_subcarriers = width,
                         .freqs_hz = freqs_hz,
                         .times_s = times_s,
                         .pilots = pilots,
                         .elements = elements,
                         .frame_period_s = NOMINAL_PERIOD_S,
                         .carrier_hz = NAN,
                         .delay_min_s = EARLIEST_S,
                         .delay_max_s = LATEST_S,
                         .prefix_s = WIFI_GUARD / FADE_WIFI_RATE_HZ,
                         .sample_period_s = 1 / FADE_WIFI_RATE_HZ,
                         .modulation = FADE_QPSK};
}

/* What aligns a row, undoes the packet's gain, and takes it `delay_s` earlier. */
static void make_factors(const wifi_packet *p, const wifi_alignment *a, double delay_s,
                         fade_cf *row)
{
    for (size_t k = 0; k < WIFI_ROW; k++) {
        row[k] = a->turn / p->gain;
    }
    wifi_advance(row, a->delay_s + delay_s, row);
}

static fade_cf *put_row(const fade_cf *row, int32_t edge, fade_cf *out)
{
    memcpy(out, row + wifi_bin(-edge), (size_t)edge * sizeof *row);
    memcpy(out + edge, row + 1, (size_t)edge * sizeof *row);
    return out + 2 * edge;
}

/* Sends the streams' channels through the matrix P again, each without its shift. That is a unitary
 * change of what was received, so the noise stays white. */
static void fill_ht(const wifi_packet *p, const wifi_shifts *shifts, const wifi_alignment *a,
                    fade_cf *grid)
{
    const uint32_t n_ltfs = wifi_ht_ltfs(shifts->n_antennas);
    fade_cf factors[FADE_WIFI_MAX_CHAINS][WIFI_ROW];
    for (size_t stream = 0; stream < n_ltfs; stream++) {
        make_factors(p, a, -shifts->early_s[stream], factors[stream]);
        for (size_t k = 0; k < WIFI_ROW; k++) {
            factors[stream][k] *= fade_wifi_long_training(wifi_subcarrier(k));
        }
    }
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        for (uint32_t nth = 0; nth < n_ltfs; nth++) {
            fade_cf row[WIFI_ROW] = {0};
            for (uint32_t stream = 0; stream < n_ltfs; stream++) {
                const fade_cf *channel =
                    p->ht_channel + (rx * FADE_WIFI_MAX_CHAINS + stream) * WIFI_ROW;
                const float sign = fade_wifi_training_sign(stream, nth);
                for (size_t k = 0; k < WIFI_ROW; k++) {
                    row[k] += sign * channel[k] * factors[stream][k];
                }
            }
            grid = put_row(row, FADE_WIFI_EDGE, grid);
        }
    }
}

void wifi_training_fill(const wifi_packet *packet, const wifi_shifts *shifts,
                        const wifi_alignment *alignment, fade_cf *grid)
{
    if (shifts->n_antennas) {
        fill_ht(packet, shifts, alignment, grid);
        return;
    }
    fade_cf factors[WIFI_ROW], row[WIFI_ROW];
    make_factors(packet, alignment, 0, factors);
    for (size_t i = 0; i < 2 * (size_t)packet->n_rx; i++) {
        fade_multiply(row, packet->ltf + i * WIFI_ROW, factors, WIFI_ROW);
        grid = put_row(row, FADE_WIFI_LEGACY_EDGE, grid);
    }
}
