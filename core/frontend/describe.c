#include "describe.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

fade_status check_grid_size(uint64_t n_tx, uint64_t n_rx, uint64_t n_symbols,
                            uint64_t n_subcarriers, fade_error *err)
{
    if ((double)(n_tx ? n_tx : 1) * (double)n_rx * (double)n_symbols * (double)n_subcarriers >
        (double)FADE_MAX_GRID_ELEMENTS) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "%llu x %llu antennas, %llu symbols and %llu subcarriers are over "
                              "the limit of 2^26 elements in a frame",
                              (unsigned long long)n_tx, (unsigned long long)n_rx,
                              (unsigned long long)n_symbols, (unsigned long long)n_subcarriers);
    }
    return FADE_OK;
}

bool describe_plain_grid(fade_arena *arena, fade_signal *signal, uint32_t prefix)
{
    const size_t plane = (size_t)signal->n_symbols * signal->n_subcarriers;
    int32_t *bins = fade_arena_alloc(arena, signal->n_subcarriers, sizeof *bins);
    uint32_t *prefixes = fade_arena_alloc(arena, signal->n_symbols, sizeof *prefixes);
    uint8_t *elements = fade_arena_alloc(arena, plane, 1);
    if (!bins || !prefixes || !elements) {
        return false;
    }
    for (uint32_t k = 0; k < signal->n_subcarriers; k++) {
        bins[k] = (int32_t)k - (int32_t)(signal->n_subcarriers / 2);
    }
    for (uint32_t s = 0; s < signal->n_symbols; s++) {
        prefixes[s] = prefix;
    }
    signal->n_data = 0;
    for (size_t i = 0; i < plane; i++) {
        elements[i] = signal->n_tx ? FADE_ELEMENT_DATA : FADE_ELEMENT_UNUSED;
        for (size_t tx = 0; tx < signal->n_tx; tx++) {
            elements[i] = signal->pilots[tx * plane + i] != 0 ? FADE_ELEMENT_PILOT : elements[i];
        }
        signal->n_data += elements[i] == FADE_ELEMENT_DATA;
    }
    signal->bins = bins;
    signal->prefixes = prefixes;
    signal->elements = elements;
    return true;
}

double signal_frame_length(const fade_signal *signal)
{
    double length = 0;
    for (uint32_t s = 0; s < signal->n_symbols; s++) {
        length += signal->prefixes[s] + signal->fft_size;
    }
    return length;
}

bool describe_layout(fade_arena *arena, const fade_signal *signal, double rate_hz, uint32_t n_rx,
                     fade_layout *layout)
{
    double *freqs_hz = fade_arena_alloc(arena, signal->n_subcarriers, sizeof *freqs_hz);
    double *times_s = fade_arena_alloc(arena, signal->n_symbols, sizeof *times_s);
    if (!freqs_hz || !times_s) {
        return false;
    }
    for (uint32_t k = 0; k < signal->n_subcarriers; k++) {
        freqs_hz[k] = (signal->bins[k] + signal->bin_offset) * rate_hz / signal->fft_size;
    }
    double end = 0;
    for (uint32_t s = 0; s < signal->n_symbols; s++) {
        end += signal->prefixes[s] + signal->fft_size;
        times_s[s] = (end - signal->fft_size / 2.0) / rate_hz;
    }
    *layout = (fade_layout){.struct_size = sizeof *layout,
                            .n_tx = signal->n_tx,
                            .n_rx = n_rx,
                            .n_symbols = signal->n_symbols,
                            .n_subcarriers = signal->n_subcarriers,
                            .freqs_hz = freqs_hz,
                            .times_s = times_s,
                            .pilots = signal->pilots,
                            .elements = signal->elements,
                            .frame_period_s = end / rate_hz,
                            .carrier_hz = NAN,
                            .modulation = signal->modulation,
                            .spreading = signal->spreading,
                            .code_spectrum = signal->code_spectrum,
                            .n_data = signal->n_data};
    const double body_s = signal->fft_size / rate_hz, bin_s = body_s / signal->n_subcarriers;
    const uint32_t prefix = signal->prefixes[signal->n_symbols - 1];
    layout->sample_period_s = 1 / rate_hz;
    layout->prefix_s = prefix ? prefix / rate_hz : body_s / 8;
    /* Room before delay 0 for an error in timing, and half a prefix past its end. */
    layout->delay_min_s = -fmin(fmax(layout->prefix_s / 4, 1.5 * bin_s), body_s / 4);
    layout->delay_max_s = fmin(1.5 * layout->prefix_s, body_s + layout->delay_min_s);
    return true;
}

bool describe_shape(fade_arena *arena, const fade_signal *signal, double rate_hz, uint32_t n_rx,
                    const char *transmitter, frame_shape *shape)
{
    *shape = (frame_shape){.n_pilot_frames = 1,
                           .full_scale_power_lin = signal->fft_size,
                           .has_prefix = signal->prefixes[0] > 0};
    snprintf(shape->transmitter, sizeof shape->transmitter, "%s", transmitter);
    return describe_layout(arena, signal, rate_hz, n_rx, &shape->layout);
}
