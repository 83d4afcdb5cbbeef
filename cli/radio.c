#include "radio.h"

#include <math.h>
#include <string.h>

/* Where a radio cannot hold a 10 MHz LTE cell, which takes the last of these. */
static const struct {
    const char *driver;
    double rate_hz;
} usual_rates[] = {
    {"rtlsdr", 1.92e6}, {"airspy", 10e6}, {"sdrplay", 7.68e6}, {"plutosdr", 3.84e6}, {"", 15.36e6}};

double radio_usual_rate_hz(const char *device)
{
    size_t i = 0;
    while (!strstr(device, usual_rates[i].driver)) {
        i++;
    }
    return usual_rates[i].rate_hz;
}

json_t *radio_source(const arguments *args, double rate_hz, double carrier_hz)
{
    return json_pack("{sssosfsfso*}", "plugin", "soapy", "device",
                     json_sprintf("%s%s", strchr(args->radio, '=') ? "" : "driver=", args->radio),
                     "sample_rate_hz", rate_hz, "carrier_hz", carrier_hz, "gain_db",
                     isnan(args->gain_db) ? NULL : json_real(args->gain_db));
}
