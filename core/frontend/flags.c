#include "flags.h"

const char *flag_name(uint32_t bit)
{
    static const char *const names[] = {
        "clipping",     "dead_antenna", "stale_calibration",   "antenna_slip",
        "cyclic_shift", "no_phase",     "uncalibrated_filter", "no_signal",
        "unresolved",   "unexplained",  "noise_limited",       "ambiguous",
        "unchecked",    "spoilt",       "neighbour",           "interference"};
    return bit < FADE_COUNT(names) ? names[bit] : NULL;
}
