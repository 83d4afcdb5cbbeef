#include <fadescope/estimate.h>
#include <fadescope/stream.h>

#include <math.h>

fade_path fade_path_unknown(void)
{
    return (fade_path){NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, {NAN, NAN, NAN, NAN}};
}

size_t fade_sample_size(fade_sample_type type)
{
    switch (type) {
    case FADE_CF32:
        return 8;
    case FADE_CI16:
        return 4;
    case FADE_CI8:
    case FADE_CU8:
        return 2;
    case FADE_CHANNEL_STATE:
        break;
    }
    return 0;
}

const char *fade_sample_name(fade_sample_type type)
{
    static const char *const names[] = {"cf32", "ci16", "ci8", "cu8"};
    return fade_sample_size(type) ? names[type - FADE_CF32] : "unknown";
}
