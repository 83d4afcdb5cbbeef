#include "channels.h"
#include "packet.h"

#include <math.h>

enum { RASTER_MHZ = 5, WIDEST_REACH_MHZ = 250 };

static bool is_channel(double mhz)
{
    /* 802.11-2020, annex E, and 802.11ax for 6 GHz. */
    static const struct {
        double first, last, step;
    } runs[] = {{2412, 2472, 5},  {2484, 2484, 5},  {5160, 5340, 20},
                {5480, 5720, 20}, {5745, 5885, 20}, {5935, 7115, 20}};
    bool found = false;
    for (size_t i = 0; i < FADE_COUNT(runs); i++) {
        found = found || (mhz >= runs[i].first && mhz <= runs[i].last &&
                          fmod(mhz - runs[i].first, runs[i].step) == 0);
    }
    return found;
}

size_t wifi_channels(double rate_hz, double carrier_hz, double *offsets_hz, size_t most)
{
    const double centre_hz = isnan(carrier_hz) ? 0 : carrier_hz;
    const double reach_hz = rate_hz / 2 - (FADE_WIFI_EDGE + 0.5) * WIFI_SPACING_HZ;
    size_t count = 0;
    for (int32_t i = 0; i <= 2 * WIDEST_REACH_MHZ && count < most; i++) {
        const int32_t away = i % 2 ? (i + 1) / 2 : -i / 2;
        const double mhz = round(centre_hz / 1e6) + away, offset_hz = mhz * 1e6 - centre_hz;
        if (fabs(offset_hz) <= reach_hz &&
            (isnan(carrier_hz) ? away % RASTER_MHZ == 0 : is_channel(mhz))) {
            offsets_hz[count++] = offset_hz;
        }
    }
    return count;
}
