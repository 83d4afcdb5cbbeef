#include "mimo_link.h"

#include <check.h>
#include <math.h>

enum { PILOT_ROW = LINK_ROWS / 2 };

static void lay_out(mimo_link *l)
{
    const size_t width = l->layout.n_subcarriers;
    double *freqs_hz = fade_arena_alloc(&l->arena, width, sizeof *freqs_hz);
    double *times_s = fade_arena_alloc(&l->arena, LINK_ROWS, sizeof *times_s);
    fade_cf *pilots = fade_arena_alloc(&l->arena, l->layout.n_tx * l->size, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(&l->arena, l->size, 1);
    ck_assert(!l->arena.failed);
    for (size_t row = 0; row < LINK_ROWS; row++) {
        times_s[row] = (double)row * 1e-4;
        for (size_t k = 0; k < width; k++) {
            elements[row * width + k] = row == PILOT_ROW ? FADE_ELEMENT_PILOT : FADE_ELEMENT_DATA;
        }
    }
    for (size_t k = 0; k < width; k++) {
        freqs_hz[k] = (double)k * 15e3;
        pilots[k % l->layout.n_tx * l->size + PILOT_ROW * width + k] = fade_turn(0.3 * (double)k);
    }
    l->layout.freqs_hz = freqs_hz;
    l->layout.times_s = l->frame.times_s = times_s;
    l->layout.pilots = l->frame.pilots = pilots;
    l->layout.elements = elements;
}

mimo_link *link_create(uint32_t n_tx, uint32_t n_rx, fade_modulation modulation, uint32_t width)
{
    fade_arena arena = {0};
    mimo_link *l = fade_arena_alloc(&arena, 1, sizeof *l);
    ck_assert_ptr_nonnull(l);
    l->arena = arena;
    l->layout = (fade_layout){.struct_size = sizeof l->layout,
                              .n_tx = n_tx,
                              .n_rx = n_rx,
                              .n_symbols = LINK_ROWS,
                              .n_subcarriers = width,
                              .frame_period_s = LINK_ROWS * 1e-4,
                              .carrier_hz = NAN,
                              .modulation = modulation,
                              .n_data = (size_t)(LINK_ROWS - 1) * width};
    l->size = (size_t)LINK_ROWS * width;
    l->n_bits = l->layout.n_data * n_tx * modulation;
    l->channel = fade_arena_alloc(&l->arena, l->size * n_tx * n_rx, sizeof *l->channel);
    l->received = fade_arena_alloc(&l->arena, l->size * n_rx, sizeof *l->received);
    l->bits = fade_arena_alloc(&l->arena, l->n_bits, 1);
    l->frame = (fade_frame){.struct_size = sizeof l->frame, .received = l->received};
    l->estimate = (fade_estimate){
        .struct_size = sizeof l->estimate, .has = FADE_HAS_CHANNEL, .channel = l->channel};
    lay_out(l);
    l->rng = fade_rng_seed(5, l->n_bits);
    for (size_t i = 0; i < l->size * n_tx * n_rx; i++) {
        l->channel[i] = fade_rng_gauss(&l->rng);
    }
    for (size_t i = 0; i < l->n_bits; i++) {
        l->bits[i] = fade_rng_bits(&l->rng) & 1;
    }
    return l;
}

size_t link_element(const mimo_link *l, size_t data)
{
    const size_t width = l->layout.n_subcarriers;
    return data < PILOT_ROW * width ? data : data + width;
}

fade_cf *link_gain(const mimo_link *l, size_t tx, size_t rx, size_t element)
{
    return &l->channel[(tx * l->layout.n_rx + rx) * l->size + element];
}

static fade_cf symbol(const mimo_link *l, size_t data, size_t tx)
{
    fade_cf value;
    fade_qam_map(l->layout.modulation,
                 l->bits + (data * l->layout.n_tx + tx) * l->layout.modulation, &value, 1);
    return value;
}

static fade_cf sent(const mimo_link *l, size_t tx, size_t element)
{
    const size_t width = l->layout.n_subcarriers, row = element / width, k = element % width;
    if (row == PILOT_ROW) {
        return l->layout.pilots[tx * l->size + element];
    }
    const size_t first = (row - (row > PILOT_ROW)) * width;
    if (l->layout.spreading != FADE_SPREAD_DFT) {
        return symbol(l, first + k, tx);
    }
    fade_cf sum = 0;
    for (size_t i = 0; i < width; i++) {
        sum += symbol(l, first + i, tx) * fade_turn(-(double)(i * k) / (double)width);
    }
    return sum / sqrtf((float)width);
}

void link_send(mimo_link *l, double noise_power_lin)
{
    for (size_t i = 0; i < l->size * l->layout.n_rx; i++) {
        l->received[i] = (float)sqrt(noise_power_lin) * fade_rng_gauss(&l->rng);
    }
    for (size_t element = 0; element < l->size; element++) {
        for (size_t tx = 0; tx < l->layout.n_tx; tx++) {
            const fade_cf value = sent(l, tx, element);
            for (size_t rx = 0; rx < l->layout.n_rx; rx++) {
                l->received[rx * l->size + element] += *link_gain(l, tx, rx, element) * value;
            }
        }
    }
    l->estimate.noise_power_lin = noise_power_lin;
}

const fade_detection *link_detect(mimo_link *l, const char *yaml)
{
    if (l->last) {
        rig_destroy(l->last);
    }
    l->last = rig_create(yaml, &l->layout, NULL);
    return rig_detect(l->last, &l->frame, &l->estimate);
}

size_t link_errors(const mimo_link *l, const float *llr)
{
    size_t errors = 0;
    for (size_t i = 0; i < l->n_bits; i++) {
        errors += (llr[i] < 0) != l->bits[i];
    }
    return errors;
}

void link_destroy(mimo_link *l)
{
    if (l->last) {
        rig_destroy(l->last);
    }
    fade_arena_free(&l->arena);
}
