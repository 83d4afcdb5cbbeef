#include <fadescope/dsp.h>

#include <math.h>

/* SplitMix64: a counter through a mixing function. */
uint64_t fade_rng_bits(fade_rng *rng)
{
    uint64_t z = rng->state += UINT64_C(0x9e3779b97f4a7c15);
    z = (z ^ z >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    z = (z ^ z >> 27) * UINT64_C(0x94d049bb133111eb);
    return z ^ z >> 31;
}

fade_rng fade_rng_seed(uint64_t seed, uint64_t stream)
{
    fade_rng rng = {seed};
    rng.state = fade_rng_bits(&rng) ^ stream;
    rng.state = fade_rng_bits(&rng);
    return rng;
}

double fade_rng_uniform(fade_rng *rng)
{
    return (double)(fade_rng_bits(rng) >> 11) * 0x1p-53;
}

fade_cf fade_rng_gauss(fade_rng *rng)
{
    const float radius = (float)sqrt(-log(1 - fade_rng_uniform(rng)));
    return radius * fade_turn(fade_rng_uniform(rng));
}
