#include "decoder.h"
#include "equaliser.h"
#include "header.h"
#include "mac.h"
#include "viterbi.h"

#include <math.h>
#include <string.h>

enum {
    RATES = 8,
    SIGNAL_BITS = 24,
    MAX_BITS = WIFI_MAX_SYMBOLS * WIFI_SYMBOL / (WIFI_SYMBOL - WIFI_GUARD / 2) * WIFI_MAX_DATA_BITS,
    MAX_BYTES = MAX_BITS / 8 + 1,
    PERIOD = FADE_WIFI_SCRAMBLER_PERIOD,
};

/* The share of its soft bits' weight that a signal field's code word must explain. The best word
 * for noise explains about 0.8, and that of a field at 2 dB about 0.95. */
#define LEAST_AGREEMENT 0.88
/* Symbols are HT-SIG, even if its CRC fails, when they have this many times more power on the
 * imaginary axis. That holds from 0 dB, and noise reaches it in one symbol of a hundred. */
#define CLEAR_TURN 2.0F
/* The signal has gone when the pilots' level, averaged with this weight, falls below this. */
#define LEVEL_WEIGHT 0.125F
#define LEAST_LEVEL 0.3F

struct wifi_decoder {
    wifi_symbols *symbols;
    wifi_equaliser equaliser;
    wifi_viterbi viterbi;
    uint16_t places[2][RATES][2 * WIFI_MAX_DATA_BITS]; /* legacy, then HT */
    /* The scrambler's sequence in bytes, and where in it each first byte's seven bits lie. */
    uint8_t scrambler[PERIOD], scrambler_start[PERIOD + 1];
    uint8_t bytes[MAX_BYTES];
};

wifi_decoder *wifi_decoder_create(wifi_symbols *symbols, fade_arena *arena)
{
    wifi_decoder *d = fade_arena_alloc(arena, 1, sizeof *d);
    if (!d) {
        return NULL;
    }
    d->symbols = symbols;
    wifi_equaliser_init(&d->equaliser, symbols, arena);
    wifi_viterbi_init(&d->viterbi, MAX_BITS, arena);
    for (uint32_t i = 0; i < 2 * RATES; i++) {
        const fade_wifi_mode mode = fade_wifi_mode_of(i >= RATES, i % RATES);
        wifi_soft_places(&mode, i >= RATES, d->places[i / RATES][i % RATES]);
    }
    for (size_t byte = 0; byte < PERIOD; byte++) {
        for (size_t bit = 0; bit < 8; bit++) {
            d->scrambler[byte] |=
                (uint8_t)(d->equaliser.polarity[(8 * byte + bit) % PERIOD] << bit);
        }
        d->scrambler_start[d->scrambler[byte] & PERIOD] = (uint8_t)byte;
    }
    return d;
}

/* A signal field's soft bits, in the order of the code. */
typedef struct {
    int16_t soft[4 * SIGNAL_BITS];
    size_t n_bits;
} signal_field;

static void add_symbol(wifi_decoder *d, bool quadrature, signal_field *f)
{
    wifi_equaliser_demap(&d->equaliser, 1, quadrature);
    for (size_t i = 0; i < 2 * (size_t)SIGNAL_BITS; i++) {
        f->soft[2 * f->n_bits + i] = d->equaliser.soft[d->places[0][0][i]];
    }
    f->n_bits += SIGNAL_BITS;
}

/* The share of the soft bits' weight that the code word of `bits` explains, from -1 to 1. */
static double agreement(const signal_field *f, uint64_t bits)
{
    int32_t agreed = 0, total = 1;
    uint32_t shift_register = 0;
    for (size_t i = 0; i < f->n_bits; i++) {
        shift_register = shift_register << 1 | (bits >> i & 1);
        const uint32_t coded = fade_wifi_code(shift_register);
        for (size_t j = 0; j < 2; j++) {
            const int32_t soft = f->soft[2 * i + j];
            agreed += coded >> j & 1 ? soft : -soft;
            total += soft < 0 ? -soft : soft;
        }
    }
    return (double)agreed / total;
}

static uint64_t decode_field(wifi_decoder *d, const signal_field *f)
{
    uint16_t in_order[FADE_COUNT(f->soft)];
    for (size_t i = 0; i < FADE_COUNT(in_order); i++) {
        in_order[i] = (uint16_t)i;
    }
    uint8_t bytes[sizeof(uint64_t)] = {0};
    uint64_t bits = 0;
    wifi_viterbi_start(&d->viterbi);
    wifi_viterbi_run(&d->viterbi, f->soft, in_order, f->n_bits);
    wifi_viterbi_finish(&d->viterbi, bytes);
    memcpy(&bits, bytes, sizeof bits);
    return bits;
}

/* The two symbols after an L-SIG of 6 Mbit/s tell the formats apart. HT turns both by 90 degrees,
 * VHT only the second, and HE repeats L-SIG in the first. */
static void read_format(wifi_decoder *d, wifi_packet *p, uint64_t legacy_bits)
{
    wifi_equaliser *e = &d->equaliser;
    signal_field field = {.n_bits = 0};
    bool turned[2], clearly_turned = true;
    for (size_t i = 0; i < 2; i++) {
        wifi_equaliser_read(e, p->window + WIFI_AT_LEGACY_DATA + (int64_t)i * WIFI_SYMBOL, 1 + i,
                            0);
        turned[i] = e->power_im > e->power_re;
        clearly_turned = clearly_turned && e->power_im > CLEAR_TURN * e->power_re;
        add_symbol(d, turned[i], &field);
    }
    if (turned[0] && turned[1]) {
        const uint64_t bits = decode_field(d, &field);
        const bool read =
            agreement(&field, bits) > LEAST_AGREEMENT && wifi_header_ht(bits, &p->header);
        if (!read && clearly_turned) {
            wifi_header_other(WIFI_HT, &p->header);
        }
        return;
    }
    /* Both formats state a length that a legacy packet may have too, so that is only a check. */
    const bool whole_symbols = p->header.n_bytes % 3 == 0;
    if (turned[1] && whole_symbols &&
        agreement(&field, decode_field(d, &field)) > LEAST_AGREEMENT) {
        wifi_header_other(WIFI_VHT, &p->header);
    }
    field.n_bits = SIGNAL_BITS;
    if (!turned[0] && !whole_symbols && agreement(&field, legacy_bits) > LEAST_AGREEMENT) {
        wifi_header_other(WIFI_HE, &p->header);
    }
}

static int64_t data_window(const wifi_packet *p)
{
    return p->header.short_guard && p->header.decodable ? p->short_window : p->window;
}

/* The rows of the matrix P are orthogonal, so each stream's channel is a sum over the HT-LTFs. With
 * three streams the fourth row gives only noise. */
static void read_ht_training(wifi_decoder *d, wifi_packet *p)
{
    enum { STRIDE = FADE_WIFI_MAX_CHAINS * WIFI_ROW };
    const uint32_t n_ltfs = wifi_ht_ltfs(p->header.n_space_time_streams);
    memset(p->ht_channel, 0, (size_t)p->n_rx * STRIDE * sizeof *p->ht_channel);
    for (uint32_t nth = 0; nth < n_ltfs; nth++) {
        wifi_symbols_read(d->symbols, data_window(p) + WIFI_AT_HT_TRAINING + nth * WIFI_SYMBOL, 0);
        for (size_t rx = 0; rx < p->n_rx; rx++) {
            for (uint32_t stream = 0; stream < n_ltfs; stream++) {
                const float weight = fade_wifi_training_sign(stream, nth) / (float)n_ltfs;
                fade_cf *channel = p->ht_channel + rx * STRIDE + (size_t)stream * WIFI_ROW;
                for (size_t k = 0; k < WIFI_ROW; k++) {
                    channel[k] +=
                        d->symbols->rows[rx * WIFI_ROW + k] * (weight * d->symbols->training[k]);
                }
            }
        }
    }
}

/* L-SIG's phase against L-LTF's is a second measure of the offset, over a longer time. */
static void refine_offset(wifi_decoder *d, wifi_packet *p)
{
    /* From the middle of L-LTF, and the weight that least squares gives it among three times. */
    static const double lever = WIFI_AT_SIGNAL - WIFI_ROW / 2.0, weight = 0.8;
    const wifi_equaliser *e = &d->equaliser;
    float along = 0, across = 0;
    for (size_t k = 0; k < WIFI_ROW; k++) {
        along += e->confidence[k] * fabsf(e->re[k]);
        across += e->confidence[k] * (e->re[k] < 0 ? -e->im[k] : e->im[k]);
    }
    p->cfo_turns += weight * (e->phase_rad + atan2f(across, along)) / (2 * FADE_PI * lever);
}

bool wifi_decode_header(wifi_decoder *d, wifi_packet *packet)
{
    signal_field field = {.n_bits = 0};
    packet->fcs = WIFI_FCS_UNKNOWN;
    packet->has_address = false;
    wifi_equaliser_start(&d->equaliser, packet->channel, WIFI_ROW);
    wifi_equaliser_read(&d->equaliser, packet->window + WIFI_AT_SIGNAL, 0, 0);
    wifi_packet refined = *packet;
    refine_offset(d, &refined);
    add_symbol(d, false, &field);
    const uint64_t bits = decode_field(d, &field);
    const bool good = wifi_header_legacy(
        agreement(&field, bits) > LEAST_AGREEMENT ? (uint32_t)bits : 0, &packet->header);
    if (good && packet->header.rate == 0) {
        read_format(d, packet, bits);
    }
    /* The Cramer-Rao bound of a frequency, from 52 subcarriers at two times or at those three. */
    const double spread_s = (good ? 102 : 45) / FADE_WIFI_RATE_HZ;
    packet->cfo_std_hz =
        1 / (2 * FADE_PI * spread_s * sqrt(2 * 52 * packet->n_rx * packet->snr_lin));
    if (good) {
        packet->cfo_turns = refined.cfo_turns;
        wifi_symbols_tune(d->symbols, packet);
    }
    if (packet->header.n_space_time_streams && !packet->header.wide) {
        read_ht_training(d, packet);
    }
    return good;
}

static void descramble(wifi_decoder *d, size_t n_bytes)
{
    size_t at = d->scrambler_start[d->bytes[0] & PERIOD];
    for (size_t done = 0; done < n_bytes; at = 0) {
        for (; at < PERIOD && done < n_bytes; at++) {
            d->bytes[done++] ^= d->scrambler[at];
        }
    }
}

size_t wifi_decode_data(wifi_decoder *d, wifi_packet *packet, int64_t limit)
{
    const wifi_header *h = &packet->header;
    const bool ht = h->format == WIFI_HT;
    const fade_wifi_mode mode = fade_wifi_mode_of(ht, h->rate);
    const int64_t step = WIFI_SYMBOL - (h->short_guard ? WIFI_GUARD / 2 : 0);
    const int64_t first =
        data_window(packet) + (ht ? WIFI_AT_HT_TRAINING + step : WIFI_AT_LEGACY_DATA);
    const size_t n_bits = FADE_WIFI_SERVICE_BITS + 8 * (size_t)h->n_bytes + FADE_WIFI_TAIL_BITS;
    wifi_equaliser *e = &d->equaliser;
    wifi_symbols_tune(d->symbols, packet);
    wifi_equaliser_start(e, ht ? packet->ht_channel : packet->channel,
                         ht ? FADE_WIFI_MAX_CHAINS * WIFI_ROW : WIFI_ROW);
    wifi_viterbi_start(&d->viterbi);
    size_t symbol = 0;
    float level = 1;
    for (int64_t at = first; d->viterbi.n_steps < n_bits && level > LEAST_LEVEL && at < limit;
         at += step, symbol++) {
        const size_t left = n_bits - d->viterbi.n_steps;
        wifi_equaliser_read(e, at, symbol + (ht ? 3 : 1), ht ? symbol : 0);
        wifi_equaliser_demap(e, mode.subcarrier_bits, false);
        wifi_viterbi_run(&d->viterbi, e->soft, d->places[ht][h->rate],
                         left < mode.data_bits ? left : mode.data_bits);
        level += LEVEL_WEIGHT * (e->pilot_level - level);
    }
    /* An aggregate that was cut short may still name its transmitter. */
    const size_t n_decoded = d->viterbi.n_steps / 8, service = FADE_WIFI_SERVICE_BITS / 8;
    const bool whole = d->viterbi.n_steps == n_bits;
    wifi_viterbi_finish(&d->viterbi, d->bytes);
    descramble(d, n_decoded);
    wifi_mac_read(d->bytes + service, n_decoded > service ? n_decoded - service : 0, h->aggregate,
                  packet);
    packet->fcs = whole ? packet->fcs : WIFI_FCS_BAD;
    memset(d->bytes, 0, n_decoded + 1);
    return symbol;
}
