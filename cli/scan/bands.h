/* Named frequency bands. */
#ifndef CLI_SCAN_BANDS_H
#define CLI_SCAN_BANDS_H

#include <fadescope/base.h>
#include <stdio.h>

typedef struct {
    const char *name;
    double low_hz, high_hz;
    const char *waveform; /* the only one that is sent there, or NULL */
    const char *remark;
} band;

/* A name, or a range as LOW:HIGH. */
fade_status band_parse(const char *text, band *out, fade_error *err);
void bands_print(FILE *out);

#endif
