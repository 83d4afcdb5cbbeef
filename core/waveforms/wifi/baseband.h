/* The input at Wi-Fi's own 20 MS/s, read by position. It keeps no samples, so a value is the same
 * whenever it is read. */
#ifndef CORE_WAVEFORMS_WIFI_BASEBAND_H
#define CORE_WAVEFORMS_WIFI_BASEBAND_H

#include "frontend/samples.h"

enum { WIFI_MAX_READ = 1024 };

typedef struct {
    samples *input;
    uint32_t n_rx;
    double ratio;            /* input samples for each of ours */
    size_t n_taps, n_phases; /* no taps when the input has our rate */
    fade_cf *taps;           /* [phase][tap], each real tap twice: for I and for Q */
    fade_cf *wide;
} wifi_baseband;

/* Refuses a rate that cannot hold the signal. The caller checks the arena. */
fade_status wifi_baseband_init(wifi_baseband *b, samples *input, fade_arena *arena,
                               fade_error *err);
/* out[rx * count + i], for at most WIFI_MAX_READ. What lies outside the input is silence. */
void wifi_baseband_read(wifi_baseband *b, int64_t first, size_t count, fade_cf *out);
/* One past the last position that can be read. `last` says that no more input will follow. */
int64_t wifi_baseband_end(const wifi_baseband *b, bool last);
void wifi_baseband_drop_before(wifi_baseband *b, int64_t position);

#endif
