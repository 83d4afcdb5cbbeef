/* A legacy or HT mixed-format packet, from its frame to its samples. */
#include <fadescope/wifi.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    EDGE = FADE_WIFI_EDGE,
    WIDTH = FADE_WIFI_WIDTH,
    SIZE = FADE_WIFI_FFT_SIZE,
    GUARD = 16,
    SYMBOL = SIZE + GUARD,
    LEGACY_HEAD = 4, /* L-STF, two periods of L-LTF, L-SIG */
    HT_HEAD = 7,     /* and two of HT-SIG, and HT-STF */
    MAX_LEGACY_BYTES = 4095,
    MAX_HT_BYTES = 65535,
    MAX_CODED_BITS = 312,
    MAX_STREAMS = 2,
    MAX_OVERSAMPLING = 64,
};

typedef struct {
    const fade_wifi_packet *packet;
    uint32_t n_symbols, next;
    uint32_t *prefixes;
    fade_cf *values;
    uint8_t polarity[FADE_WIFI_SCRAMBLER_PERIOD];
    uint32_t n_with_pilots, shift_register;
} writer;

/* Adds a symbol with `rows` for each stream. One stream goes to every chain. */
static void put(writer *w, fade_cf (*rows)[WIDTH], uint32_t n_streams, bool ht_field,
                uint32_t prefix)
{
    const uint32_t n_chains = w->packet->n_chains;
    const float gain =
        (float)sqrt(SIZE / (2.0 * (ht_field ? EDGE : FADE_WIFI_LEGACY_EDGE) * n_chains));
    for (uint32_t chain = 0; chain < n_chains; chain++) {
        const double shift_s =
            ht_field ? fade_wifi_ht_shift_s(chain) : fade_wifi_legacy_shift_s(chain, n_chains);
        const double step = shift_s * FADE_WIFI_RATE_HZ / SIZE;
        fade_cf *out = w->values + ((size_t)chain * w->n_symbols + w->next) * WIDTH;
        fade_ramp(out, WIDTH, -EDGE * step, step);
        for (size_t k = 0; k < WIDTH; k++) {
            out[k] *= gain * rows[n_streams > 1 ? chain : 0][k];
        }
    }
    w->prefixes[w->next++] = prefix;
}

static void put_short_training(writer *w, bool ht_field)
{
    static const char signs[] = "+-+--+0--++++"; /* on every fourth subcarrier from -24 */
    const float size = sqrtf((float)(ht_field ? EDGE : FADE_WIFI_LEGACY_EDGE) / 12);
    fade_cf rows[1][WIDTH] = {{0}};
    for (size_t i = 0; signs[i]; i++) {
        rows[0][EDGE - 24 + 4 * i] = (signs[i] == '0'   ? 0.0F
                                      : signs[i] == '+' ? size
                                                        : -size) *
                                     CMPLXF(1.0F, 1.0F);
    }
    put(w, rows, 1, ht_field, ht_field ? GUARD : 2 * SYMBOL - SIZE);
}

static void put_long_training(writer *w, bool ht_field, uint32_t n_streams, uint32_t nth)
{
    const int32_t edge = ht_field ? EDGE : FADE_WIFI_LEGACY_EDGE;
    fade_cf rows[MAX_STREAMS][WIDTH] = {{0}};
    for (uint32_t stream = 0; stream < n_streams; stream++) {
        for (int32_t k = -edge; k <= edge; k++) {
            rows[stream][k + EDGE] =
                fade_wifi_long_training(k) * (ht_field ? fade_wifi_training_sign(stream, nth) : 1);
        }
    }
    put(w, rows, n_streams, ht_field, ht_field ? GUARD : nth ? 0 : 2 * GUARD);
}

/* Gray coded, from the lowest level up. */
static float level(const uint8_t *bits, uint32_t n_bits)
{
    uint32_t index = 0;
    for (uint32_t i = 0; i < n_bits; i++) {
        index = index << 1 | ((index & 1) ^ bits[i]);
    }
    return (float)(2 * index + 1) - (float)(1U << n_bits);
}

static fade_cf point(const uint8_t *bits, uint32_t n_bits)
{
    if (n_bits == 1) {
        return level(bits, 1);
    }
    return CMPLXF(level(bits, n_bits / 2), level(bits + n_bits / 2, n_bits / 2)) /
           sqrtf((float)((1U << n_bits) - 1) * 2 / 3);
}

/* Encodes, punctures, deals to the streams and interleaves one symbol's bits. */
static void encode(writer *w, const fade_wifi_mode *mode, const uint8_t *bits,
                   uint8_t (*coded)[MAX_CODED_BITS])
{
    enum { ROTATION = 22 }; /* of the second stream, in subcarriers (19.3.11.8.3) */
    const uint32_t period = (uint32_t)strlen(mode->kept), block = (mode->subcarrier_bits + 1) / 2;
    for (uint32_t i = 0, sent = 0; i < 2 * mode->data_bits * mode->n_streams; i++) {
        if (i % 2 == 0) {
            w->shift_register = w->shift_register << 1 | bits[i / 2];
        }
        if (mode->kept[i % period] == '1') {
            const uint32_t stream = sent / block % mode->n_streams;
            const uint32_t nth = sent / (block * mode->n_streams) * block + sent % block;
            const uint32_t place = fade_wifi_interleave(mode, nth) + mode->coded_bits -
                                   stream * ROTATION * mode->subcarrier_bits;
            coded[stream][place % mode->coded_bits] =
                fade_wifi_code(w->shift_register) >> i % 2 & 1;
            sent++;
        }
    }
}

/* `ht_symbol` counts the symbols of HT data, and is -1 for all others. */
static void put_bits(writer *w, const fade_wifi_mode *mode, const uint8_t *bits, fade_cf rotation,
                     int32_t ht_symbol)
{
    /* Table 19-19: for one stream, and for each of two. */
    static const float pilots[3][4] = {{1, 1, 1, -1}, {1, 1, -1, -1}, {1, -1, -1, 1}};
    const bool ht_field = ht_symbol >= 0;
    const int32_t edge = ht_field ? EDGE : FADE_WIFI_LEGACY_EDGE;
    const float sign = w->polarity[w->n_with_pilots++ % FADE_WIFI_SCRAMBLER_PERIOD] ? -1.0F : 1.0F;
    uint8_t coded[MAX_STREAMS][MAX_CODED_BITS] = {{0}};
    fade_cf rows[MAX_STREAMS][WIDTH] = {{0}};
    encode(w, mode, bits, coded);
    for (uint32_t stream = 0; stream < mode->n_streams; stream++) {
        const uint8_t *next = coded[stream];
        int32_t pilot = ht_field ? ht_symbol : 0;
        for (int32_t k = -edge; k <= edge; k++) {
            if (abs(k) == 7 || abs(k) == 21) {
                rows[stream][k + EDGE] = sign * pilots[mode->n_streams - 1 + stream][pilot++ % 4];
            } else if (k != 0) {
                rows[stream][k + EDGE] = rotation * point(next, mode->subcarrier_bits);
                next += mode->subcarrier_bits;
            }
        }
    }
    put(w, rows, mode->n_streams, ht_field, ht_field && w->packet->short_guard ? GUARD / 2 : GUARD);
}

static void put_signal(writer *w, uint64_t field, uint32_t n_symbols, fade_cf rotation)
{
    const fade_wifi_mode mode = fade_wifi_mode_of(false, 0);
    uint8_t bits[48];
    for (size_t i = 0; i < FADE_COUNT(bits); i++) {
        bits[i] = field >> i & 1;
    }
    for (uint32_t symbol = 0; symbol < n_symbols; symbol++) {
        put_bits(w, &mode, bits + symbol * mode.data_bits, rotation, -1);
    }
}

static void put_header(writer *w, const fade_wifi_mode *mode, size_t legacy_length)
{
    const fade_wifi_packet *p = w->packet;
    put_short_training(w, false);
    put_long_training(w, false, 1, 0);
    put_long_training(w, false, 1, 1);
    const uint64_t legacy = mode->signal_bits | legacy_length << 5;
    put_signal(w, legacy | (uint64_t)__builtin_parityll(legacy) << 17, 1, 1);
    if (!p->ht) {
        return;
    }
    enum { SMOOTHING_NOT_SOUNDING_RESERVED = 7 << 24 };
    const uint64_t ht = p->rate | p->n_bytes << 8 | SMOOTHING_NOT_SOUNDING_RESERVED |
                        (uint64_t)p->aggregate << 27 | (uint64_t)p->short_guard << 31;
    put_signal(w, ht | (uint64_t)fade_wifi_crc8(ht, 34) << 34, 2, I);
    put_short_training(w, true);
    for (uint32_t nth = 0; nth < mode->n_streams; nth++) {
        put_long_training(w, true, mode->n_streams, nth);
    }
}

static void put_data(writer *w, const fade_wifi_mode *mode, uint8_t *bits, size_t n_data)
{
    const fade_wifi_packet *p = w->packet;
    const size_t per_symbol = (size_t)mode->n_streams * mode->data_bits;
    fade_wifi_scrambler(p->scrambler, bits, n_data * per_symbol);
    for (size_t i = 0; i < 8 * p->n_bytes; i++) {
        bits[FADE_WIFI_SERVICE_BITS + i] ^= p->frame[i / 8] >> i % 8 & 1;
    }
    memset(bits + FADE_WIFI_SERVICE_BITS + 8 * p->n_bytes, 0, FADE_WIFI_TAIL_BITS);
    for (size_t symbol = 0; symbol < n_data; symbol++) {
        put_bits(w, mode, bits + symbol * per_symbol, 1, p->ht ? (int32_t)symbol : -1);
    }
}

static const char *packet_fault(const fade_wifi_packet *p)
{
    if (p->rate > (p->ht ? 15 : 7)) {
        return "rate must be an MCS of 0 to 15, or a legacy rate of 0 to 7";
    }
    if (p->n_chains < 1 || p->n_chains > FADE_WIFI_MAX_CHAINS ||
        (p->rate > 7 && p->n_chains != MAX_STREAMS)) {
        return "chains must number 1 to 4, and 2 for MCS 8 to 15";
    }
    if (p->scrambler < 1 || p->scrambler > FADE_WIFI_SCRAMBLER_PERIOD) {
        return "scrambler must start from 1 to 127";
    }
    return p->n_bytes < 1 || p->n_bytes > MAX_HT_BYTES ? "frame must have 1 to 65535 bytes" : NULL;
}

fade_status fade_wifi_encode(const fade_wifi_packet *packet, fade_arena *arena,
                             fade_wifi_grid *grid, fade_error *err)
{
    const char *fault = packet_fault(packet);
    if (fault) {
        return fade_error_set(err, FADE_ERR_RANGE, "a Wi-Fi packet's %s", fault);
    }
    const fade_wifi_mode mode = fade_wifi_mode_of(packet->ht, packet->rate);
    const size_t n_data = fade_wifi_data_symbols(&mode, packet->n_bytes);
    const size_t n_head = packet->ht ? HT_HEAD + mode.n_streams : LEGACY_HEAD;
    const size_t data_samples =
        n_data * (packet->ht && packet->short_guard ? SYMBOL - GUARD / 2 : SYMBOL);
    /* An HT packet's L-SIG states the bytes that would take as long at 6 Mbit/s. */
    const size_t legacy_length =
        packet->ht ? 3 * (n_head - LEGACY_HEAD + (data_samples + SYMBOL - 1) / SYMBOL) - 3
                   : packet->n_bytes;
    if (legacy_length > MAX_LEGACY_BYTES) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "%zu bytes are more than a Wi-Fi packet holds at this rate",
                              packet->n_bytes);
    }
    writer w = {.packet = packet, .n_symbols = (uint32_t)(n_head + n_data)};
    w.prefixes = fade_arena_alloc(arena, w.n_symbols, sizeof *w.prefixes);
    w.values =
        fade_arena_alloc(arena, (size_t)packet->n_chains * w.n_symbols * WIDTH, sizeof *w.values);
    uint8_t *bits = fade_arena_alloc(arena, n_data * mode.n_streams, mode.data_bits);
    if (!w.prefixes || !w.values || !bits) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for a Wi-Fi packet");
    }
    fade_wifi_scrambler(FADE_WIFI_POLARITY_START, w.polarity, sizeof w.polarity);
    put_header(&w, &mode, legacy_length);
    put_data(&w, &mode, bits, n_data);
    *grid = (fade_wifi_grid){packet->n_chains, w.n_symbols, (n_head + 1) * SYMBOL + data_samples,
                             w.prefixes, w.values};
    return FADE_OK;
}

fade_status fade_wifi_modulate(const fade_wifi_grid *grid, uint32_t chain, uint32_t oversampling,
                               fade_cf *out, fade_error *err)
{
    if (chain >= grid->n_chains || oversampling < 1 || oversampling > MAX_OVERSAMPLING) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "the chain must be below %u, and the oversampling 1 to %d",
                              grid->n_chains, MAX_OVERSAMPLING);
    }
    const size_t size = (size_t)SIZE * oversampling;
    fade_arena arena = {0};
    fade_cf *bins = fade_arena_alloc(&arena, 2 * size, sizeof *bins);
    fade_fft *fft = bins ? fade_fft_create(size, FADE_FFT_INVERSE) : NULL;
    const bool ready = fft != NULL;
    for (size_t symbol = 0; ready && symbol < grid->n_symbols; symbol++) {
        const fade_cf *row = grid->values + ((size_t)chain * grid->n_symbols + symbol) * WIDTH;
        for (size_t k = 0; k < WIDTH; k++) {
            bins[(k + size - EDGE) % size] = row[k] / sqrtf(SIZE);
        }
        fade_fft_run(fft, bins, bins + size);
        for (size_t n = 2 * size - (size_t)grid->prefixes[symbol] * oversampling; n < 3 * size;
             n++) {
            *out++ = bins[size + n % size];
        }
    }
    fade_fft_destroy(fft);
    fade_arena_free(&arena);
    return ready ? FADE_OK : fade_error_set(err, FADE_ERR_NOMEM, "no memory for a Wi-Fi packet");
}
