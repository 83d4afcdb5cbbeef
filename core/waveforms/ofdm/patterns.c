/* The pilots of the ofdm waveform. Users transmit recordings of these, so they never change. */
#include "uplink.h"

#include <fadescope/dsp.h>
#include <fadescope/lte.h>
#include <fadescope/npy.h>
#include <math.h>
#include <string.h>

typedef enum { COMB, BLOCK, WALSH, TEDS, UPLINK, FROM_FILE } pattern;

static void fall_back(int64_t *value, int64_t otherwise)
{
    *value = *value == FADE_ABSENT ? otherwise : *value;
}

/* Pseudo-random, so that a receiver can tell the frame's start and the carrier's bin. */
static fade_cf cover(uint32_t symbol, uint32_t k)
{
    fade_rng rng = fade_rng_seed(symbol, k);
    const uint64_t bits = fade_rng_bits(&rng);
    return CMPLXF(bits & 1 ? -1.0F : 1.0F, bits & 2 ? -1.0F : 1.0F) * (float)M_SQRT1_2;
}

static uint32_t walsh_length(const ofdm_keys *w)
{
    return w->antennas > 4 ? 8 : 4;
}

static float walsh_chip(const ofdm_keys *w, uint32_t tx, uint32_t symbol)
{
    const uint32_t length = walsh_length(w);
    for (uint32_t i = 0; i < length; i++) {
        if (symbol == (2 * i + 1) * (uint32_t)w->symbols / (2 * length)) {
            return __builtin_parity((tx ^ tx >> 1) & i) ? -1 : 1;
        }
    }
    return 0;
}

static float gain_at(pattern kind, const ofdm_keys *w, uint32_t tx, uint32_t s, uint32_t k)
{
    switch (kind) {
    case COMB:
        return s % w->pilot_interval == 0 &&
               k % w->pilot_spacing == tx * w->pilot_spacing / w->antennas;
    case BLOCK:
        return s % w->pilot_interval == tx;
    case WALSH:
        return walsh_chip(w, tx, s);
    default:
        return s % 3 == 0 && k % 2 == s / 3 % 2;
    }
}

static const char *obstacle(pattern kind, const ofdm_keys *w)
{
    if (kind == COMB && (w->antennas > w->pilot_spacing || w->pilot_spacing > w->subcarriers)) {
        return "pilot_spacing must lie between the numbers of antennas and of subcarriers";
    }
    if (kind == BLOCK && (w->antennas > w->pilot_interval || w->antennas > w->symbols)) {
        return "each antenna needs a symbol of its own; raise pilot_interval and symbols";
    }
    if (kind == WALSH && w->symbols < walsh_length(w)) {
        return "the Walsh codes need 4 symbols, or 8 for more than 4 antennas";
    }
    if ((kind == TEDS || kind == UPLINK) && w->antennas != 1) {
        return "this pattern has one transmit antenna";
    }
    if (kind == UPLINK && w->first_prb + w->prb > w->cell_prb) {
        return "first_prb and prb must lie within cell_prb";
    }
    return NULL;
}

static void set_sizes(pattern kind, ofdm_keys *w, fade_signal *signal)
{
    if (kind == UPLINK) {
        w->fft_size = fade_lte_fft_size((uint32_t)w->cell_prb);
        w->cp_length = 0;
        w->symbols = w->prefix ? 12 : 14;
        w->subcarriers = 12 * w->prb;
        signal->rate_hz = (double)w->fft_size * FADE_LTE_SPACING_HZ;
        return;
    }
    fall_back(&w->fft_size, kind == TEDS ? 32 : 256);
    fall_back(&w->cp_length, w->fft_size / 8);
    fall_back(&w->subcarriers, kind == TEDS ? 16 : (w->fft_size * 3 + 3) / 4);
    fall_back(&w->symbols, kind == TEDS ? 34 : kind == WALSH ? 54 : 14);
    signal->rate_hz = kind == TEDS ? 2700.0 * (double)w->fft_size : NAN;
}

static fade_status check_sizes(pattern kind, const ofdm_keys *w, const node *map, fade_error *err)
{
    fade_error why = {0};
    if (obstacle(kind, w)) {
        return node_error(map, err, "%s", obstacle(kind, w));
    }
    if (w->subcarriers > w->fft_size || w->cp_length > w->fft_size) {
        return node_error(
            map, err, "%lld subcarriers and a prefix of %lld do not both fit fft_size %lld",
            (long long)w->subcarriers, (long long)w->cp_length, (long long)w->fft_size);
    }
    if (check_grid_size((uint64_t)w->antennas, 1, (uint64_t)w->symbols, (uint64_t)w->subcarriers,
                        &why)) {
        return node_error(map, err, "%s", why.message);
    }
    return FADE_OK;
}

/* Keys that the pattern would ignore are more likely a mistake than a wish. */
static fade_status check_keys(pattern kind, const node *map, fade_error *err)
{
    static const struct {
        const char *key;
        uint32_t patterns;
    } uses[] = {{"fft_size", ~(1U << UPLINK)},
                {"cp_length", ~(1U << UPLINK)},
                {"subcarriers", (1U << UPLINK) - 1},
                {"symbols", (1U << UPLINK) - 1},
                {"antennas", ~(1U << FROM_FILE)},
                {"pilot_spacing", 1U << COMB},
                {"pilot_interval", 1U << COMB | 1U << BLOCK},
                {"cell_prb", 1U << UPLINK},
                {"prb", 1U << UPLINK},
                {"first_prb", 1U << UPLINK},
                {"prefix", 1U << UPLINK}};
    for (size_t i = 0; i < FADE_COUNT(uses); i++) {
        const node *given = node_get(map, uses[i].key);
        if (given && given->kind != NODE_NULL && !(uses[i].patterns >> kind & 1)) {
            return node_error(given, err, "has no effect with these pilots; remove it");
        }
    }
    return FADE_OK;
}

static fade_status read_pilots(fade_arena *arena, ofdm_keys *w, const node *map,
                               fade_signal *signal, fade_error *err)
{
    const node *name = node_get(map, "pilots");
    if (w->fft_size == FADE_ABSENT || w->cp_length == FADE_ABSENT) {
        return node_error(map, err, "pilots from a file need 'fft_size' and 'cp_length'");
    }
    fade_error why = {0};
    const char *path = bind_path(arena, name);
    fade_npy_reader *reader = path ? fade_npy_open(path, &why) : NULL;
    size_t n_dims = 0;
    const size_t *shape = reader ? fade_npy_shape(reader, &n_dims) : NULL;
    if (shape && (n_dims != 3 || shape[0] > FADE_MAX_TX)) {
        fade_error_set(&why, FADE_ERR_RANGE,
                       "its shape must be [tx, symbol, subcarrier], with at most %d tx",
                       FADE_MAX_TX);
    } else if (shape && check_grid_size(shape[0], 1, shape[1], shape[2], &why) == FADE_OK) {
        const size_t count = shape[0] * shape[1] * shape[2];
        fade_cf *pilots = fade_arena_alloc(arena, count, sizeof *pilots);
        if (pilots && fade_npy_read(reader, 0, shape[0], pilots, &why) == FADE_OK) {
            const double energy = fade_energy(pilots, count);
            fade_error_set(&why, FADE_ERR_RANGE, "its values are all 0, or not all finite");
            signal->pilots = energy > 0 && isfinite(energy) ? pilots : NULL;
        }
        w->antennas = (int64_t)shape[0];
        w->symbols = (int64_t)shape[1];
        w->subcarriers = (int64_t)shape[2];
    }
    fade_npy_close(reader);
    return signal->pilots ? check_sizes(FROM_FILE, w, map, err)
                          : node_error(name, err, "%s", why.message);
}

static fade_status make_pilots(fade_arena *arena, pattern kind, ofdm_keys *w, const node *map,
                               fade_signal *signal, fade_error *err)
{
    set_sizes(kind, w, signal);
    if (check_sizes(kind, w, map, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    fade_cf *out =
        fade_arena_alloc(arena, (size_t)(w->antennas * w->symbols * w->subcarriers), sizeof *out);
    if (!out) {
        return node_error(map, err, "no memory");
    }
    signal->pilots = out;
    const uint32_t per_slot = (uint32_t)w->symbols / 2;
    for (uint32_t tx = 0; tx < w->antennas; tx++) {
        for (uint32_t s = 0; s < w->symbols; s++) {
            for (uint32_t k = 0; kind != UPLINK && k < w->subcarriers; k++) {
                const float gain = gain_at(kind, w, tx, s, k);
                out[k] = gain != 0 ? gain * cover(s, k) : 0;
            }
            /* Without a cell, the two slots have the sequence groups 0 and 1. */
            if (kind == UPLINK && (s == per_slot - 4 || s == 2 * per_slot - 4)) {
                uplink_base_sequence(s > per_slot, 0, (uint32_t)w->subcarriers, out);
            }
            out += w->subcarriers;
        }
    }
    return FADE_OK;
}

fade_status describe_pilots(fade_arena *arena, ofdm_keys *w, const node *map, fade_signal *signal,
                            fade_error *err)
{
    static const char *const names[] = {"comb", "block", "walsh", "teds", "lte-uplink"};
    suggestion near = {.typed = w->pilots};
    pattern kind = COMB;
    for (; kind < FROM_FILE && strcasecmp(w->pilots, names[kind]) != 0; kind++) {
        suggestion_offer(&near, names[kind]);
    }
    if (kind == FROM_FILE && !strpbrk(w->pilots, "./")) {
        return node_error(node_get(map, "pilots"), err,
                          "'%s' is no pattern and no .npy file; did you mean '%s'?", w->pilots,
                          near.best);
    }
    if (check_keys(kind, map, err) || uplink_check_keys(w, kind == UPLINK, map, err)) {
        return FADE_ERR_RANGE;
    }
    if (w->cell_id != FADE_ABSENT) {
        return uplink_describe(arena, w, map, signal, err);
    }
    if ((kind == FROM_FILE ? read_pilots(arena, w, map, signal, err)
                           : make_pilots(arena, kind, w, map, signal, err)) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    signal->n_tx = (uint32_t)w->antennas;
    signal->n_symbols = (uint32_t)w->symbols;
    signal->n_subcarriers = (uint32_t)w->subcarriers;
    signal->fft_size = (uint32_t)w->fft_size;
    if (!describe_plain_grid(arena, signal, (uint32_t)w->cp_length)) {
        return node_error(map, err, "no memory");
    }
    if (kind == UPLINK) {
        uplink_place(w, w->first_prb, signal);
    }
    return FADE_OK;
}
