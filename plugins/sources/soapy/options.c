#include "options.h"

#include "iq_balance.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { RX = SOAPY_SDR_RX, NAMES_BYTES = 300 };

/* A list of this many rates in equal steps is a menu for a range. A HackRF lists whole MS/s, and
 * takes any rate between them. */
enum { MENU_RATES = 8 };
/* A driver that reports the rate of its dividers may be this far from the one that it lists. */
static const double RATE_TOLERANCE = 1e-5;

static void append(char names[NAMES_BYTES], const char *name)
{
    const size_t used = strlen(names);
    snprintf(names + used, NAMES_BYTES - used, "%s%s", used ? ", " : "", name);
}

fade_status refused(const char *what, fade_error *err)
{
    return fade_error_set(err, FADE_ERR_IO, "the radio refused the %s: %s", what,
                          SoapySDRDevice_lastError());
}

fade_status check_choice(const char *key, const char *value, char **list, size_t count,
                         fade_error *err)
{
    char names[NAMES_BYTES] = "";
    bool found = count == 0;
    for (size_t i = 0; i < count; i++) {
        append(names, list[i]);
        found = found || strcmp(list[i], value) == 0;
    }
    SoapySDRStrings_clear(&list, count);
    return found ? FADE_OK
                 : fade_error_set(err, FADE_ERR_RANGE, "%s is %s, but the radio has only %s", key,
                                  value, names);
}

static bool is_menu(const SoapySDRRange *ranges, size_t count)
{
    bool even = count >= MENU_RATES;
    for (size_t i = 1; i < count && even; i++) {
        even = ranges[i].minimum == ranges[i].maximum &&
               ranges[i].minimum - ranges[i - 1].minimum == ranges[1].minimum - ranges[0].minimum;
    }
    return even;
}

/* An Airspy's driver reports back any rate that was asked for, also one that the radio refused. */
fade_status check_rate(const SoapySDRDevice *device, size_t channel, double rate_hz,
                       fade_error *err)
{
    size_t count = 0;
    SoapySDRRange *ranges = SoapySDRDevice_getSampleRateRange(device, RX, channel, &count);
    if (is_menu(ranges, count)) {
        const double first_hz = ranges[0].minimum, last_hz = ranges[count - 1].minimum;
        ranges[0] = (SoapySDRRange){fmin(first_hz, last_hz), fmax(first_hz, last_hz), 0};
        count = 1;
    }
    char names[NAMES_BYTES] = "";
    bool listed = count == 0;
    for (size_t i = 0; i < count; i++) {
        const double low_hz = ranges[i].minimum, high_hz = ranges[i].maximum;
        char name[64];
        snprintf(name, sizeof name, low_hz == high_hz ? "%.10g" : "%.10g to %.10g", low_hz,
                 high_hz);
        append(names, name);
        listed |=
            rate_hz >= low_hz * (1 - RATE_TOLERANCE) && rate_hz <= high_hz * (1 + RATE_TOLERANCE);
    }
    SoapySDR_free(ranges);
    return listed
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE,
                                "sample_rate_hz is %.10g, but the radio lists only %s; if it does "
                                "take this rate, set check_rate: false",
                                rate_hz, names);
}

typedef struct {
    SoapySDRArgInfo *items;
    size_t count;
} setting_list;

static const SoapySDRArgInfo *find_setting(setting_list list, const char *key)
{
    for (size_t i = 0; i < list.count; i++) {
        if (strcmp(list.items[i].key, key) == 0) {
            return &list.items[i];
        }
    }
    return NULL;
}

/* Drivers compare with "true", so that 1, on or True would switch a setting off. */
static fade_status check_value(const SoapySDRArgInfo *info, const char *value, fade_error *err)
{
    char names[NAMES_BYTES] = "";
    const bool is_switch = info->type == SOAPY_SDR_ARG_INFO_BOOL;
    bool known = is_switch ? strcmp(value, "true") == 0 || strcmp(value, "false") == 0
                           : info->numOptions == 0;
    for (size_t i = 0; i < info->numOptions; i++) {
        append(names, info->options[i]);
        known |= strcmp(info->options[i], value) == 0;
    }
    return known ? FADE_OK
                 : fade_error_set(err, FADE_ERR_RANGE, "settings has %s=%s; the driver takes %s",
                                  info->key, value, *names ? names : "true or false");
}

/* Some drivers take more than they list, so the setting is still written. */
static void warn_unlisted(const setting_list lists[2], const char *key, const fade_log *log)
{
    char names[NAMES_BYTES] = "";
    for (const setting_list *list = lists; list < lists + 2; list++) {
        for (size_t i = 0; i < list->count; i++) {
            append(names, list->items[i].key);
        }
    }
    fade_warn(log, "the driver does not list the setting %s, and may ignore it; it lists %s", key,
              *names ? names : "none");
}

/* `lists` holds the device's settings, and then a channel's. */
static fade_status write_setting(SoapySDRDevice *device, const config *c,
                                 const setting_list lists[2], const char *key, const char *value,
                                 const fade_log *log, fade_error *err)
{
    const SoapySDRArgInfo *own = find_setting(lists[0], key);
    const SoapySDRArgInfo *info = own ? own : find_setting(lists[1], key);
    if (!info) {
        warn_unlisted(lists, key, log);
    } else if (check_value(info, value, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    if (own || !info) {
        return SoapySDRDevice_writeSetting(device, key, value) == 0 ? FADE_OK : refused(key, err);
    }
    for (int64_t i = 0; i < c->channels; i++) {
        if (SoapySDRDevice_writeChannelSetting(device, RX, channel_at(c, i), key, value) != 0) {
            return refused(key, err);
        }
    }
    return FADE_OK;
}

/* Other programs take these among the device's arguments, where most drivers never look. */
static void warn_misplaced(SoapySDRDevice *device, const config *c, setting_list list,
                           const fade_log *log)
{
    SoapySDRKwargs args = SoapySDRKwargs_fromString(c->device);
    for (size_t i = 0; i < args.size; i++) {
        char *now = find_setting(list, args.keys[i])
                        ? SoapySDRDevice_readSetting(device, args.keys[i])
                        : NULL;
        if (now && strcmp(now, args.vals[i]) != 0) {
            fade_warn(log, "%s in device has no effect; put it in settings", args.keys[i]);
        } else if (strcasecmp(args.keys[i], "ppm") == 0) {
            fade_warn(log, "ppm in device may have no effect; use the key ppm");
        }
        SoapySDR_free(now);
    }
    SoapySDRKwargs_clear(&args);
}

fade_status write_settings(SoapySDRDevice *device, const config *c, const fade_log *log,
                           fade_error *err)
{
    setting_list lists[2] = {{0}};
    lists[0].items = SoapySDRDevice_getSettingInfo(device, &lists[0].count);
    SoapySDRKwargs settings = SoapySDRKwargs_fromString(c->settings ? c->settings : "");
    if (settings.size > 0) {
        lists[1].items =
            SoapySDRDevice_getChannelSettingInfo(device, RX, channel_at(c, 0), &lists[1].count);
    }
    fade_status status = FADE_OK;
    for (size_t i = 0; i < settings.size && status == FADE_OK; i++) {
        status = write_setting(device, c, lists, settings.keys[i], settings.vals[i], log, err);
    }
    warn_misplaced(device, c, lists[0], log);
    SoapySDRKwargs_clear(&settings);
    SoapySDRArgInfoList_clear(lists[0].items, lists[0].count);
    SoapySDRArgInfoList_clear(lists[1].items, lists[1].count);
    return status;
}

static fade_status lacks(const char *key, fade_error *err)
{
    return fade_error_set(err, FADE_ERR_RANGE, "%s is set, but the driver has no such correction",
                          key);
}

static fade_status correct_channel(SoapySDRDevice *device, const config *c, size_t channel,
                                   fade_error *err)
{
    /* To switch off what the radio does not have is no fault. */
    const bool has_ppm = SoapySDRDevice_hasFrequencyCorrection(device, RX, channel);
    const bool has_dc = SoapySDRDevice_hasDCOffsetMode(device, RX, channel);
    const bool has_iq =
        c->iq_correction != FADE_ABSENT && SoapySDRDevice_hasIQBalanceMode(device, RX, channel);
    if (fabs(c->ppm) > 0 && !has_ppm) {
        return lacks("ppm", err);
    }
    if ((c->dc_correction == 1 && !has_dc) || (c->iq_correction == 1 && !has_iq)) {
        return lacks(c->dc_correction == 1 && !has_dc ? "dc_correction" : "iq_correction", err);
    }
    if (has_ppm && !isnan(c->ppm) &&
        SoapySDRDevice_setFrequencyCorrection(device, RX, channel, c->ppm) != 0) {
        return refused("ppm", err);
    }
    if (has_dc && c->dc_correction != FADE_ABSENT &&
        SoapySDRDevice_setDCOffsetMode(device, RX, channel, c->dc_correction) != 0) {
        return refused("DC correction", err);
    }
    if (has_iq && !set_iq_balance_mode(device, channel, c->iq_correction == 1)) {
        return fade_error_set(err, FADE_ERR_IO, "the radio refused the IQ correction");
    }
    return FADE_OK;
}

fade_status set_corrections(SoapySDRDevice *device, const config *c, const fade_log *log,
                            fade_error *err)
{
    fade_status status = FADE_OK;
    for (int64_t i = 0; i < c->channels && status == FADE_OK; i++) {
        status = correct_channel(device, c, channel_at(c, i), err);
    }
    if (status == FADE_OK && fabs(c->ppm) > 0) {
        /* An RTL-SDR takes whole numbers only. */
        const double granted = SoapySDRDevice_getFrequencyCorrection(device, RX, channel_at(c, 0));
        if (fabs(granted - c->ppm) > 0.01) {
            fade_warn(log, "asked for a correction of %g ppm, and the radio granted %g", c->ppm,
                      granted);
        }
    }
    return status;
}

static fade_status set_gain_stage(SoapySDRDevice *device, size_t channel, const gain_stage *stage,
                                  const fade_log *log, fade_error *err)
{
    size_t count = 0;
    char **names = SoapySDRDevice_listGains(device, RX, channel, &count);
    const bool has_stages = count > 0;
    if (check_choice("a name in gain_stages", stage->name, names, count, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    if (!has_stages) {
        return fade_error_set(err, FADE_ERR_RANGE, "the driver lists no gain stages; use gain_db");
    }
    const SoapySDRRange range =
        SoapySDRDevice_getGainElementRange(device, RX, channel, stage->name);
    if (range.maximum > range.minimum &&
        (stage->gain_db < range.minimum || stage->gain_db > range.maximum)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "the gain of %s is %g dB; the radio takes %g to %g", stage->name,
                              stage->gain_db, range.minimum, range.maximum);
    }
    if ((SoapySDRDevice_hasGainMode(device, RX, channel) &&
         SoapySDRDevice_setGainMode(device, RX, channel, false) != 0) ||
        SoapySDRDevice_setGainElement(device, RX, channel, stage->name, stage->gain_db) != 0) {
        return refused("gain", err);
    }
    const double granted_db = SoapySDRDevice_getGainElement(device, RX, channel, stage->name);
    if (fabs(granted_db - stage->gain_db) > 1) {
        fade_warn(log, "asked for %g dB in %s, and the radio granted %g dB", stage->gain_db,
                  stage->name, granted_db);
    }
    return FADE_OK;
}

fade_status set_gain_stages(SoapySDRDevice *device, const config *c, const fade_log *log,
                            fade_error *err)
{
    const gain_stage *stages = c->gain_stages.items;
    fade_status status = FADE_OK;
    for (int64_t i = 0; i < c->channels; i++) {
        for (size_t k = 0; k < c->gain_stages.count && status == FADE_OK; k++) {
            status = set_gain_stage(device, channel_at(c, i), &stages[k], i ? NULL : log, err);
        }
    }
    return status;
}
