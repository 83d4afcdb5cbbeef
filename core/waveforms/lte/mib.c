#include "mib.h"

#include <fadescope/dsp.h>
#include <fadescope/signal.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST = FADE_LTE_PBCH_ELEMENTS, QUARTERS = 4, PAYLOAD_BITS = 24 };

struct mib_decoder {
    size_t n_rx, plane, count;
    uint32_t elements[MOST], ports;
    int32_t quarter; /* of the last share, or -1 */
    fade_codec *codec;
    uint8_t cover[2 * QUARTERS * MOST], bits[FADE_LTE_MIB_BITS];
    fade_cf shares[2][MOST]; /* the one before, and the last: each symbol times its gain */
    float gains[MOST];
};

mib_decoder *mib_create(const fade_lte_cell *cell, uint32_t n_subcarriers, uint32_t n_rx)
{
    mib_decoder *m = calloc(1, sizeof *m);
    if (!m) {
        return NULL;
    }
    m->n_rx = n_rx;
    m->plane = (size_t)fade_lte_symbols(cell) * n_subcarriers;
    m->count = fade_lte_pbch_elements(cell, n_subcarriers, m->elements);
    m->codec = fade_codec_create(FADE_CODE_CONVOLUTIONAL, FADE_LTE_MIB_BITS,
                                 m->count * 2 * QUARTERS, NULL);
    fade_lte_gold(cell->cell_id, m->cover, sizeof m->cover);
    if (!m->codec) {
        free(m);
        return NULL;
    }
    return m;
}

void mib_destroy(mib_decoder *m)
{
    if (m) {
        fade_codec_destroy(m->codec);
        free(m);
    }
}

void mib_receive(mib_decoder *m, uint32_t ports, const fade_cf *received, const fade_cf *channel)
{
    fade_cf *x = m->shares[1];
    memcpy(m->shares[0], x, sizeof m->shares[0]);
    m->ports = ports;
    m->quarter = -1;
    for (size_t i = 0; i < m->count; i += 2) {
        const size_t port = ports == 4 ? i / 2 % 2 : 0, k = m->elements[i], l = m->elements[i + 1];
        x[i] = x[i + 1] = m->gains[i] = m->gains[i + 1] = 0;
        for (size_t rx = 0; rx < m->n_rx; rx++) {
            const fade_cf *y = received + rx * m->plane,
                          *a = channel + (port * m->n_rx + rx) * m->plane;
            const fade_cf *b = a + ports / 2 * m->n_rx * m->plane;
            const fade_cf b_k = ports > 1 ? b[k] : 0, b_l = ports > 1 ? b[l] : 0;
            x[i] += conjf(a[k]) * y[k] + b_l * conjf(y[l]);
            x[i + 1] += conjf(a[l]) * y[l] - b_k * conjf(y[k]);
            m->gains[i] += fade_power(a[k]) + fade_power(b_l);
            m->gains[i + 1] += fade_power(a[l]) + fade_power(b_k);
        }
    }
}

static void add_share(const mib_decoder *m, const fade_cf *share, size_t quarter, float scale,
                      float *llr)
{
    const size_t first = quarter * 2 * m->count;
    for (size_t i = 0; i < 2 * m->count; i++) {
        llr[first + i] = ((const float *)share)[i] * (m->cover[first + i] ? -scale : scale);
    }
}

static uint32_t read_bits(const uint8_t *bits, size_t count)
{
    uint32_t value = 0;
    for (size_t i = 0; i < count; i++) {
        value = value << 1 | bits[i];
    }
    return value;
}

uint32_t mib_decode(mib_decoder *m, bool combine)
{
    const double energy = fade_energy(m->shares[1], m->count);
    float peak = 0;
    for (size_t i = 0; i < m->count; i++) {
        peak = fmaxf(peak, m->gains[i]);
    }
    for (size_t quarter = combine; quarter < QUARTERS && peak > 1e-36F && !isnan(energy);
         quarter++) {
        float llr[2 * QUARTERS * MOST] = {0};
        add_share(m, m->shares[1], quarter, 1 / peak, llr);
        if (combine) {
            add_share(m, m->shares[0], quarter - 1, 1 / peak, llr);
        }
        fade_codec_decode(m->codec, llr, m->bits);
        /* All zeros passes the CRC, and is what a decoder makes of nothing. */
        if (read_bits(m->bits, PAYLOAD_BITS) != 0 &&
            (fade_crc(FADE_CRC16, m->bits, PAYLOAD_BITS) ^ fade_lte_crc_mask(m->ports)) ==
                read_bits(m->bits + PAYLOAD_BITS, 16)) {
            m->quarter = (int32_t)quarter;
            return fade_lte_width(read_bits(m->bits, 3));
        }
    }
    return 0;
}

double mib_error_power(mib_decoder *m)
{
    if (m->quarter < 0) {
        return NAN;
    }
    uint8_t coded[2 * QUARTERS * MOST];
    fade_cf sent[MOST];
    fade_codec_encode(m->codec, m->bits, coded);
    for (size_t i = 0; i < m->count * 2 * QUARTERS; i++) {
        coded[i] ^= m->cover[i];
    }
    fade_qam_map(FADE_QPSK, coded + (size_t)m->quarter * 2 * m->count, sent, m->count);
    /* Cells set the MIB's power against the pilots' freely, so that one ratio is fitted. */
    double along = 0, weight = 0, total = 0;
    for (size_t i = 0; i < m->count; i++) {
        const double complex x = m->shares[1][i];
        along += creal(x * conjf(sent[i]));
        weight += m->gains[i];
        total += m->gains[i] > 0 ? creal(x * conj(x)) / m->gains[i] : 0;
    }
    return fmax(total * weight / (along * along) - 1, 0);
}
