#include "radio.h"

#include "options.h"

#include <SoapySDR/Formats.h>
#include <math.h>
#include <string.h>

enum { RX = SOAPY_SDR_RX, MIN_CHUNK = 1024, MAX_CHUNK = 1 << 18 };

static const char *const formats[] = {[FADE_CF32] = SOAPY_SDR_CF32,
                                      [FADE_CI16] = SOAPY_SDR_CS16,
                                      [FADE_CI8] = SOAPY_SDR_CS8,
                                      [FADE_CU8] = SOAPY_SDR_CU8};

static bool given(const char *text)
{
    return text && *text;
}

/* The module `remote` searches the network for a server, and has that probe its own buses. */
static bool is_unaimed_remote(const SoapySDRKwargs *args)
{
    return strcmp(SoapySDRKwargs_get(args, "driver"), "remote") == 0 &&
           !(given(SoapySDRKwargs_get(args, "remote")) &&
             given(SoapySDRKwargs_get(args, "remote:driver")));
}

static fade_status make_device(radio *r, const config *c, fade_error *err)
{
    SoapySDRKwargs args = SoapySDRKwargs_fromString(c->device);
    const char *driver = SoapySDRKwargs_get(&args, "driver");
    fade_status status = FADE_OK;
    if (!given(driver)) {
        /* Without one, SoapySDR has every driver probe its buses and the network. */
        status = fade_error_set(err, FADE_ERR_RANGE,
                                "device is \"%s\"; it must name a driver, as in driver=rtlsdr",
                                c->device);
    } else if (is_unaimed_remote(&args)) {
        status =
            fade_error_set(err, FADE_ERR_RANGE,
                           "device is \"%s\"; driver=remote needs an address and the far driver, "
                           "as in driver=remote,remote=tcp://HOST:55132,remote:driver=rtlsdr",
                           c->device);
    } else {
        r->device = SoapySDRDevice_make(&args);
        if (!r->device) {
            status = fade_error_set(err, FADE_ERR_IO,
                                    "cannot open %s: %s. Check that the radio is plugged in and "
                                    "free, and that SoapySDR's module for %s is installed",
                                    c->device, SoapySDRDevice_lastError(), driver);
        }
    }
    SoapySDRKwargs_clear(&args);
    return status;
}

static fade_status set_sources(radio *r, const config *c, fade_error *err)
{
    size_t count = 0;
    if (given(c->clock_source)) {
        char **list = SoapySDRDevice_listClockSources(r->device, &count);
        if (check_choice("clock_source", c->clock_source, list, count, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
        if (SoapySDRDevice_setClockSource(r->device, c->clock_source) != 0) {
            return refused("clock source", err);
        }
    }
    if (given(c->time_source)) {
        char **list = SoapySDRDevice_listTimeSources(r->device, &count);
        if (check_choice("time_source", c->time_source, list, count, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
        if (SoapySDRDevice_setTimeSource(r->device, c->time_source) != 0) {
            return refused("time source", err);
        }
    }
    return FADE_OK;
}

static fade_status set_channel(radio *r, const config *c, size_t channel, fade_error *err)
{
    if (given(c->antenna)) {
        size_t count = 0;
        char **list = SoapySDRDevice_listAntennas(r->device, RX, channel, &count);
        if (check_choice("antenna", c->antenna, list, count, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
        if (SoapySDRDevice_setAntenna(r->device, RX, channel, c->antenna) != 0) {
            return refused("antenna", err);
        }
    }
    if (SoapySDRDevice_setSampleRate(r->device, RX, channel, c->sample_rate_hz) != 0) {
        return refused("sample rate", err);
    }
    if (!isnan(c->bandwidth_hz) &&
        SoapySDRDevice_setBandwidth(r->device, RX, channel, c->bandwidth_hz) != 0) {
        return refused("bandwidth", err);
    }
    return FADE_OK;
}

static fade_status set_channels(radio *r, const config *c, const fade_log *log, fade_error *err)
{
    const size_t available = SoapySDRDevice_getNumChannels(r->device, RX);
    if (channel_at(c, c->channels) > available) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "channels is %d from channel %d on, but the radio has %zu",
                              (int)c->channels, (int)c->first_channel, available);
    }
    for (int64_t i = 0; i < c->channels; i++) {
        const fade_status status = set_channel(r, c, channel_at(c, i), err);
        if (status != FADE_OK) {
            return status;
        }
    }
    /* Read back only now, since channels may share a clock. */
    r->rate_hz = SoapySDRDevice_getSampleRate(r->device, RX, channel_at(c, 0));
    for (int64_t i = 0; i < c->channels; i++) {
        const double rate_hz = SoapySDRDevice_getSampleRate(r->device, RX, channel_at(c, i));
        if (!(rate_hz >= 1 && rate_hz <= 1e12) || rate_hz != r->rate_hz) {
            return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                                  "the radio reports a rate of %.10g Hz on channel %zu; all "
                                  "channels need one rate, above 0",
                                  rate_hz, channel_at(c, i));
        }
    }
    if (c->check_rate && check_rate(r->device, channel_at(c, 0), r->rate_hz, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    if (fabs(r->rate_hz / c->sample_rate_hz - 1) > 1e-6) {
        fade_warn(log, "asked for a rate of %.10g Hz, and the radio granted %.10g Hz",
                  c->sample_rate_hz, r->rate_hz);
    }
    return FADE_OK;
}

/* Drivers clamp in silence, or go on with an unlocked synthesiser. */
static fade_status check_carrier(radio *r, const config *c, fade_error *err)
{
    size_t count = 0;
    SoapySDRRange *ranges =
        SoapySDRDevice_getFrequencyRange(r->device, RX, channel_at(c, 0), &count);
    bool within = count == 0;
    double nearest_hz = INFINITY;
    for (size_t i = 0; i < count; i++) {
        const double hz = fmin(fmax(c->carrier_hz, ranges[i].minimum), ranges[i].maximum);
        within = within || hz == c->carrier_hz;
        nearest_hz = fabs(hz - c->carrier_hz) < fabs(nearest_hz - c->carrier_hz) ? hz : nearest_hz;
    }
    SoapySDR_free(ranges);
    return within
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE,
                                "carrier_hz is %.10g; the nearest that the radio tunes to is %.10g",
                                c->carrier_hz, nearest_hz);
}

fade_status radio_tune(radio *r, const config *c, const fade_log *log, fade_error *err)
{
    if (check_carrier(r, c, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    /* SoapySDR tunes each of a radio's frequency components, and the ppm is one, called CORR. */
    SoapySDRKwargs args = SoapySDRKwargs_fromString(isnan(c->ppm) ? "" : "CORR=IGNORE");
    fade_status status = FADE_OK;
    for (int64_t i = 0; i < c->channels && status == FADE_OK; i++) {
        if (SoapySDRDevice_setFrequency(r->device, RX, channel_at(c, i), c->carrier_hz, &args) !=
            0) {
            status = refused("carrier", err);
        }
    }
    SoapySDRKwargs_clear(&args);
    if (status != FADE_OK) {
        return status;
    }
    const double granted_hz = SoapySDRDevice_getFrequency(r->device, RX, channel_at(c, 0));
    r->carrier_hz = granted_hz > 0 && isfinite(granted_hz) ? granted_hz : c->carrier_hz;
    if (fabs(r->carrier_hz / c->carrier_hz - 1) > 1e-7) {
        fade_warn(log, "asked for a carrier of %.10g Hz, and the radio granted %.10g Hz",
                  c->carrier_hz, r->carrier_hz);
    }
    return FADE_OK;
}

fade_status radio_set_gain(radio *r, const config *c, const fade_log *log, fade_error *err)
{
    const SoapySDRRange range = SoapySDRDevice_getGainRange(r->device, RX, channel_at(c, 0));
    if (range.maximum > range.minimum &&
        (c->gain_db < range.minimum || c->gain_db > range.maximum)) {
        return fade_error_set(err, FADE_ERR_RANGE, "gain_db is %g; the radio takes %g to %g",
                              c->gain_db, range.minimum, range.maximum);
    }
    for (int64_t i = 0; i < c->channels; i++) {
        const size_t channel = channel_at(c, i);
        if ((SoapySDRDevice_hasGainMode(r->device, RX, channel) &&
             SoapySDRDevice_setGainMode(r->device, RX, channel, false) != 0) ||
            SoapySDRDevice_setGain(r->device, RX, channel, c->gain_db) != 0) {
            return refused("gain", err);
        }
    }
    const double granted_db = SoapySDRDevice_getGain(r->device, RX, channel_at(c, 0));
    if (fabs(granted_db - c->gain_db) > 1) {
        fade_warn(log, "asked for a gain of %g dB, and the radio granted %g dB", c->gain_db,
                  granted_db);
    }
    return FADE_OK;
}

/* The radio's own type where blocks can carry it, so that nothing is converted. */
static fade_status choose_type(radio *r, const config *c, fade_error *err)
{
    double native_scale = 0;
    char *name =
        SoapySDRDevice_getNativeStreamFormat(r->device, RX, channel_at(c, 0), &native_scale);
    int native = FADE_CU8;
    while (native > 0 && !(name && strcmp(name, formats[native]) == 0)) {
        native--;
    }
    SoapySDR_free(name);
    r->type = (fade_sample_type)(c->sample_type ? c->sample_type : native ? native : FADE_CF32);
    /* Drivers scale floats to a rail of 1. */
    r->full_scale = r->type == FADE_CF32 ? 1 : 0;
    const double widest = r->type == FADE_CI8 ? 128 : 32768;
    if ((int)r->type == native && native != FADE_CU8 && native_scale > 0 &&
        native_scale <= widest) {
        r->full_scale = native_scale;
    }
    size_t count = 0;
    char **list = SoapySDRDevice_getStreamFormats(r->device, RX, channel_at(c, 0), &count);
    return check_choice("sample_type", formats[r->type], list, count, err);
}

static fade_status set_up_stream(radio *r, const config *c, fade_error *err)
{
    size_t channels[FADE_MAX_CHANNELS];
    for (int64_t i = 0; i < c->channels; i++) {
        channels[i] = channel_at(c, i);
    }
    SoapySDRKwargs args = SoapySDRKwargs_fromString(c->stream_args ? c->stream_args : "");
    r->stream = SoapySDRDevice_setupStream(r->device, RX, formats[r->type], channels,
                                           (size_t)c->channels, &args);
    const fade_status status = r->stream ? FADE_OK : refused("stream", err);
    SoapySDRKwargs_clear(&args);
    if (r->stream) {
        const size_t mtu = SoapySDRDevice_getStreamMTU(r->device, r->stream);
        r->chunk_samples = mtu < MIN_CHUNK ? MIN_CHUNK : mtu > MAX_CHUNK ? MAX_CHUNK : mtu;
    }
    return status;
}

static int start(radio *r, double lead_s)
{
    r->timed = lead_s > 0;
    const long long at_ns =
        r->timed ? SoapySDRDevice_getHardwareTime(r->device, "") + llround(lead_s * 1e9) : 0;
    return SoapySDRDevice_activateStream(r->device, r->stream, r->timed ? SOAPY_SDR_HAS_TIME : 0,
                                         at_ns, 0);
}

static fade_status activate(radio *r, const config *c, double lead_s, fade_error *err)
{
    const bool can_time = c->channels > 1 && SoapySDRDevice_hasHardwareTime(r->device, "");
    int code = start(r, can_time ? lead_s : 0);
    if (code != 0 && can_time) {
        code = start(r, lead_s > 0 ? 0 : 1);
    }
    r->active = code == 0;
    return r->active ? FADE_OK
                     : fade_error_set(err, FADE_ERR_IO, "the radio would not start: %s %s",
                                      SoapySDR_errToStr(code), SoapySDRDevice_lastError());
}

fade_status radio_open(radio *r, const config *c, double lead_s, const fade_log *log,
                       fade_error *err)
{
    *r = (radio){0};
    fade_status status = make_device(r, c, err);
    status = status == FADE_OK ? set_sources(r, c, err) : status;
    /* Before the rate and the carrier, since settings such as direct sampling change their ranges.
     */
    status = status == FADE_OK ? write_settings(r->device, c, log, err) : status;
    status = status == FADE_OK ? set_channels(r, c, log, err) : status;
    status = status == FADE_OK ? set_corrections(r->device, c, log, err) : status;
    status = status == FADE_OK ? radio_tune(r, c, log, err) : status;
    status = status == FADE_OK && !isnan(c->gain_db) ? radio_set_gain(r, c, log, err) : status;
    status = status == FADE_OK ? set_gain_stages(r->device, c, log, err) : status;
    status = status == FADE_OK ? choose_type(r, c, err) : status;
    status = status == FADE_OK ? set_up_stream(r, c, err) : status;
    status = status == FADE_OK ? activate(r, c, lead_s, err) : status;
    if (status != FADE_OK) {
        radio_close(r);
    }
    return status;
}

void radio_close(radio *r)
{
    if (r->active) {
        SoapySDRDevice_deactivateStream(r->device, r->stream, 0, 0);
    }
    if (r->stream) {
        SoapySDRDevice_closeStream(r->device, r->stream);
    }
    if (r->device) {
        SoapySDRDevice_unmake(r->device);
    }
    *r = (radio){0};
}
