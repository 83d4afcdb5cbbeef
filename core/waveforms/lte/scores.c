#include "scores.h"
#include "mib.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MIBS, GOOD_MIBS, MIB_ERROR, PILOT_POWER, TOTAL_POWER };
enum { PILOT_SPACING = 6, BLOCK_WIDTH = 12 };
_Static_assert(sizeof(fade_lte_cell) <= sizeof((frame_shape *)0)->scorer_keys, "a cell must fit");

typedef struct {
    const fade_layout *layout;
    fade_lte_cell cell;
    mib_decoder *mib;
} lte_scorer;

static void *create(const frame_shape *shape)
{
    lte_scorer *s = calloc(1, sizeof *s);
    if (s) {
        s->layout = &shape->layout;
        memcpy(&s->cell, shape->scorer_keys, sizeof s->cell);
        s->mib = mib_create(&s->cell, s->layout->n_subcarriers, s->layout->n_rx);
    }
    if (s && !s->mib) {
        free(s);
        return NULL;
    }
    return s;
}

static void destroy(void *state)
{
    mib_destroy(((lte_scorer *)state)->mib);
    free(state);
}

static bool needs_channel(const frame_facts *facts)
{
    return facts->pilot_frame == 0;
}

/* RSRQ is port 0's pilot power over the whole power of one resource block, in the symbols that have
 * those pilots (TS 36.214 5.1.3). The product of pilots a slot apart is free of noise and of other
 * cells, and is 1 dB low at 300 Hz of Doppler. */
static void add_quality(const lte_scorer *s, const fade_frame *frame, double sums[SCORE_SUMS])
{
    const fade_layout *l = s->layout;
    const size_t width = l->n_subcarriers, slot = l->n_symbols / 2 * width;
    fade_cf product = 0;
    double pairs = 0, energy = 0;
    for (size_t row = 0; row < 2 * (size_t)l->n_rx; row++) {
        const size_t start = row % 2 ? slot - 3 * width : 0;
        const fade_cf *y = frame->received + row / 2 * 2 * slot + start, *p = frame->pilots + start;
        for (size_t k = (s->cell.cell_id + row % 2 * 3) % PILOT_SPACING; k < width;
             k += PILOT_SPACING) {
            const fade_cf known = p[k] * conjf(p[k + slot]);
            product += y[k + slot] * conjf(y[k]) * known;
            pairs += known != 0;
        }
        energy += fade_energy(y, width) + fade_energy(y + slot, width);
    }
    sums[PILOT_POWER] = pairs > 0 ? cabsf(product) / pairs : 0;
    sums[TOTAL_POWER] = BLOCK_WIDTH * energy / (4.0 * l->n_rx * (double)width);
}

static void add(void *state, const fade_frame *frame, const fade_cf *channel,
                double sums[SCORE_SUMS])
{
    const lte_scorer *s = state;
    add_quality(s, frame, sums);
    if (channel) {
        mib_receive(s->mib, s->layout->n_tx, frame->received, channel);
        sums[MIBS] = 1;
        sums[GOOD_MIBS] = mib_decode(s->mib, false) != 0;
        sums[MIB_ERROR] = sums[GOOD_MIBS] > 0 ? mib_error_power(s->mib) : 0;
    }
}

static void figures(const double sums[SCORE_SUMS], double values[MAX_SCORES])
{
    values[0] = sums[MIBS] > 0 ? sums[GOOD_MIBS] / sums[MIBS] : NAN;
    values[1] = sums[GOOD_MIBS] > 0 ? 100 * sqrt(sums[MIB_ERROR] / sums[GOOD_MIBS]) : NAN;
    values[2] = sums[PILOT_POWER] > 0 ? 10 * log10(sums[PILOT_POWER] / sums[TOTAL_POWER]) : NAN;
}

static void format(const char *estimator, const double values[MAX_SCORES], char *text, size_t size)
{
    char evm[16] = "N/A";
    if (isfinite(values[1])) {
        snprintf(evm, sizeof evm, "%.1f%%", values[1]);
    }
    snprintf(text, size, "MIB via %-9.63s CRC ok %3.0f%%  EVM %s", estimator, 100 * values[0], evm);
}

void lte_attach_scorer(frame_shape *shape, const fade_lte_cell *cell)
{
    static const frame_scorer scorer = {{"mib_crc_rate", "mib_evm_percent", "rsrq_db"},
                                        create,
                                        destroy,
                                        needs_channel,
                                        add,
                                        figures,
                                        format};
    shape->scorer = &scorer;
    memcpy(shape->scorer_keys, cell, sizeof *cell);
}
