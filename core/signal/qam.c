#include <fadescope/signal.h>

#include <math.h>

static float unit_step(fade_modulation modulation)
{
    return 1 / sqrtf(modulation == FADE_QPSK ? 2.0F : modulation == FADE_16QAM ? 10.0F : 42.0F);
}

/* Even bits set I and odd bits Q, each Gray coded from the sign inwards. */
static float level(const uint8_t *bits, size_t n_bits)
{
    float value = 0;
    for (size_t i = n_bits; i-- > 0;) {
        value = (bits[2 * i] ? -1.0F : 1.0F) * ((float)(1U << (n_bits - 1 - i)) - value);
    }
    return value;
}

void fade_qam_map(fade_modulation modulation, const uint8_t *bits, fade_cf *symbols,
                  size_t n_symbols)
{
    const float step = unit_step(modulation);
    const size_t per_axis = (size_t)modulation / 2;
    for (size_t i = 0; i < n_symbols; i++, bits += modulation) {
        symbols[i] = CMPLXF(step * level(bits, per_axis), step * level(bits + 1, per_axis));
    }
}

static float nearest_level(float value, float step, float top)
{
    const float odd = 2 * floorf(value / step / 2) + 1;
    return step * (odd > top ? top : odd < -top ? -top : odd);
}

fade_cf fade_qam_nearest(fade_modulation modulation, fade_cf value)
{
    const float step = unit_step(modulation), top = (float)((1U << modulation / 2) - 1);
    return CMPLXF(nearest_level(crealf(value), step, top), nearest_level(cimagf(value), step, top));
}
