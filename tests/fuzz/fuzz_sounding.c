/* Takes the input as samples for the sounding receiver. The first bytes choose the reference, the
 * cut, and how often and how far apart the samples are sent. */
#include "fuzz_waveform.h"

enum { HEADER = 4, MOST_SAMPLES = 2048 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const keys[] = {
        "{type: sounding, reference: pn, chips: 63}",
        "{type: sounding, reference: chirp, chips: 63}",
        "{type: sounding, reference: zadoff-chu, chips: 63, max_delay_s: 1, periods: 256}",
        "{type: sounding, reference: pn, chips: 63, max_delay_s: 1e-9, max_cfo_hz: 1e6}"};
    if (size < HEADER + 2 || size - HEADER > (size_t)2 * MOST_SAMPLES) {
        return 0;
    }
    const size_t count = (size - HEADER) / 2, copies = 1 + data[2] % 32U;
    const size_t period = count + (size_t)data[3] * data[3] / 8;
    int8_t *values = calloc(copies * period, 2);
    for (size_t copy = 0; values && copy < copies; copy++) {
        memcpy(values + 2 * copy * period, data + HEADER, 2 * count);
    }
    if (values) {
        play_both_ways(keys[data[0] % FADE_COUNT(keys)], values, copies * period, 2e6, NAN,
                       1 + 37 * (size_t)data[1]);
    }
    free(values);
    return 0;
}
