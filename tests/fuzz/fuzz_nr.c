/* Takes the input as soft bits for the PBCH decoder, and as samples for the whole NR receiver. The
 * first bytes give the rate, the cut, and where in each of up to three half frames the samples lie.
 */
#include "fuzz_waveform.h"

#include <fadescope/nr.h>

enum { COPIES = 3, HEADER = 2 + COPIES, MOST_SAMPLES = 4096 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Whatever decodes must decode to the same from its own clean bits. */
static void decode_soft_bits(const uint8_t *data, size_t size)
{
    float llr[FADE_NR_PBCH_BITS] = {0};
    uint8_t bits[FADE_NR_PBCH_BITS];
    fade_nr_block block = {(data[0] * 256U + data[1]) % FADE_NR_CELLS, data[2] % 8U, 8, 0};
    memcpy(llr, data + HEADER, size - HEADER < sizeof llr ? size - HEADER : sizeof llr);
    if (!fade_nr_pbch_decode(llr, &block)) {
        return;
    }
    fade_nr_pbch_encode(&block, bits);
    for (size_t n = 0; n < FADE_NR_PBCH_BITS; n++) {
        llr[n] = bits[n] ? -1 : 1;
    }
    fade_nr_block again = block;
    if (!fade_nr_pbch_decode(llr, &again) || again.payload != block.payload) {
        abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const double rates_hz[] = {3.84e6, 7.68e6, 4e6, 3.6e6};
    if (size < HEADER || size - HEADER > (size_t)2 * MOST_SAMPLES) {
        return 0;
    }
    decode_soft_bits(data, size);
    const size_t copies = data[0] / 8U % (COPIES + 1);
    if (copies == 0 || size < HEADER + 2) {
        return 0;
    }
    const double rate_hz = rates_hz[data[0] % FADE_COUNT(rates_hz)];
    const size_t half_frame = (size_t)(rate_hz * 5e-3), count = (size - HEADER) / 2;
    const size_t n_samples = (copies - 1) * half_frame + data[1 + copies] + count;
    int8_t *values = calloc(n_samples, 2);
    for (size_t copy = 0; values && copy < copies; copy++) {
        memcpy(values + 2 * (copy * half_frame + data[2 + copy]), data + HEADER, 2 * count);
    }
    if (values) {
        play_both_ways("type: nr", values, n_samples, rate_hz, data[0] & 4 ? NAN : 1842.05e6,
                       1 + 37 * (size_t)data[1]);
    }
    free(values);
    return 0;
}
