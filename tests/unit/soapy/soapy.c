/* The source through the real SoapySDR library, with driver.cpp as its only module. */
#include "rig.h"
#include "suite.h"

#include <SoapySDR/Modules.h>
#include <SoapySDR/Types.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FAULT_AT = 4096, LOST = 777, GAP = FADE_BLOCK_GAP, RETUNED = GAP | FADE_BLOCK_RETUNED };

/* Loading one module by hand stops SoapySDR from loading the installed ones. Should that ever
 * change, it has nowhere to look for them. */
static void load_driver(void)
{
    setenv("SOAPY_SDR_ROOT", scratch_path("nothing"), 1);
    unsetenv("SOAPY_SDR_PLUGIN_PATH");
    char *problem = SoapySDR_loadModule(TEST_DRIVER);
    ck_assert_str_eq(problem, "");
    SoapySDR_free(problem);
    size_t count = 0;
    char **modules = SoapySDR_listModules(&count);
    SoapySDRStrings_clear(&modules, count);
    ck_assert_uint_eq(count, 0);
}

static rig *open_device(const char *device, const char *settings, fade_error *err)
{
    char yaml[1024];
    snprintf(yaml, sizeof yaml, "{capture: {source: {plugin: soapy, device: '%s,log=%s', %s%s%s}}}",
             device, scratch_path("log"),
             strstr(settings, "sample_rate_hz") ? "" : "sample_rate_hz: 2e6, ",
             strstr(settings, "carrier_hz") ? "" : "carrier_hz: 100e6, ", settings);
    return rig_source(yaml, err);
}

static rig *open_radio(const char *script, const char *settings, fade_error *err)
{
    char device[128];
    snprintf(device, sizeof device, "driver=fadetest,%s", script);
    return open_device(device, settings, err);
}

/* What the driver has been told since the last call. */
static const char *driver_log(void)
{
    static char text[4096];
    FILE *file = fopen(scratch_path("log"), "r");
    text[file ? fread(text, 1, sizeof text - 1, file) : 0] = 0;
    if (file) {
        fclose(file);
        remove(scratch_path("log"));
    }
    return text;
}

static void expect_words(const char *text, const char *words)
{
    ck_assert_msg(strstr(text, words), "\"%s\" lacks \"%s\"", text, words);
}

static fade_block next(rig *r)
{
    for (;;) {
        fade_block block = {.struct_size = sizeof block};
        fade_error err = {0};
        const fade_status status = rig_plugin(r)->read(rig_state(r), &block, &err);
        ck_assert_msg(status == FADE_OK || status == FADE_AGAIN, "%s", err.message);
        if (status == FADE_OK) {
            return block;
        }
    }
}

static int part(const fade_block *b, size_t at)
{
    return b->type == FADE_CF32   ? (int)((const float *)b->data)[at]
           : b->type == FADE_CI16 ? ((const int16_t *)b->data)[at]
                                  : ((const uint8_t *)b->data)[at];
}

/* The driver's samples from `count` on, all taken at the carrier that the block states. */
static void expect_samples(const fade_block *b, uint64_t count, size_t first_channel)
{
    size_t wrong = 0;
    for (size_t t = 0; t < b->n_samples; t++) {
        for (size_t i = 0; i < b->n_channels; i++) {
            const size_t at = 2 * (t * b->n_channels + i);
            wrong += part(b, at) != (int)((count + t) % 101) ||
                     part(b, at + 1) != (int)(first_channel + i) + 8 * (int)(b->carrier_hz / 100e6);
        }
    }
    ck_assert_uint_eq(wrong, 0);
}

/* Checks the unbroken run from sample 0, and returns the first block with a flag. */
static fade_block read_to_flag(rig *r, uint64_t length)
{
    for (uint64_t done = 0;;) {
        const fade_block block = next(r);
        if (block.flags) {
            ck_assert_uint_eq(done, length);
            return block;
        }
        ck_assert_uint_eq(block.sample_index, done);
        expect_samples(&block, done, 0);
        done += block.n_samples;
        ck_assert_uint_le(done, length);
    }
}

static fade_status control(rig *r, const char *key, double value)
{
    return rig_plugin(r)->control(rig_state(r), key, value, NULL);
}

START_TEST(streams_in_the_native_type)
{
    static const struct {
        const char *script, *settings;
        fade_sample_type type;
        double full_scale;
    } cases[] = {{"format=CS16", "channels: 3", FADE_CI16, 2048},
                 {"format=CS8", "channels: 1", FADE_CI8, 128},
                 {"format=CU8", "channels: 2", FADE_CU8, 0},
                 {"format=CF32", "channels: 4", FADE_CF32, 1},
                 {"format=CS12", "channels: 1", FADE_CF32, 1},
                 {"format=CS16", "channels: 2, sample_type: cf32", FADE_CF32, 1}};
    rig *r = open_radio(cases[_i].script, cases[_i].settings, NULL);
    fade_stream stream = {.struct_size = sizeof stream};
    rig_plugin(r)->describe(rig_state(r), &stream);
    ck_assert(stream.live);
    const fade_block first = next(r), second = next(r);
    ck_assert_uint_eq(second.n_channels, stream.n_channels);
    ck_assert(second.type == cases[_i].type && second.full_scale == cases[_i].full_scale);
    ck_assert(first.sample_index == 0 && first.flags == 0 && second.flags == 0);
    ck_assert_uint_eq(second.sample_index, first.n_samples);
    ck_assert_int_eq(second.time_ns - first.time_ns, 500 * first.n_samples);
    expect_samples(&second, first.n_samples, 0);
    ck_assert_str_eq(rig_warnings(r), "");
    rig_destroy(r);
}
END_TEST

START_TEST(applies_every_setting_and_reports_what_was_granted)
{
    rig *r =
        open_radio("",
                   "channels: 2, first_channel: 1, sample_rate_hz: 7e6, carrier_hz: 200000400, "
                   "gain_db: 31, antenna: RX2, bandwidth_hz: 5e6, clock_source: external, "
                   "time_source: pps, stream_args: buffers=9",
                   NULL);
    ck_assert_str_eq(driver_log(),
                     "probed;clock0=external;time0=pps;antenna1=RX2;bandwidth1=5e+06;antenna2=RX2;"
                     "bandwidth2=5e+06;carrier1=2e+08;carrier2=2e+08;agc1=0;gain1=31;agc2=0;"
                     "gain2=31;stream0=buffers=9;start0=100;");
    for (int n = 0; n < 5; n++) {
        const fade_block block = next(r);
        ck_assert(block.rate_hz == 48e6 / 7 && block.carrier_hz == 200e6 && block.flags == 0);
        expect_samples(&block, block.sample_index, 1);
    }
    expect_words(rig_warnings(r), "granted 6857142.857 Hz");
    expect_words(rig_warnings(r), "granted 200000000 Hz");
    rig_destroy(r);
}
END_TEST

START_TEST(applies_corrections_stages_and_the_drivers_settings)
{
    rig *r = open_radio("biastee=true",
                        "channels: 2, ppm: -12.5, dc_correction: true, iq_correction: false, "
                        "gain_stages: [{name: VGA, gain_db: 20}], "
                        "settings: 'biastee=true, notch=fm, secret=3'",
                        NULL);
    ck_assert_str_eq(driver_log(),
                     "probed;biastee0=true;notch0=fm;notch1=fm;secret0=3;ppm0=-12;dc0=1;iq0=0;"
                     "ppm1=-12;dc1=1;iq1=0;carrier0=1e+08;carrier1=1e+08;agc0=0;VGA0=20;agc1=0;"
                     "VGA1=20;stream0=;start0=100;");
    expect_words(rig_warnings(r),
                 "setting secret, and may ignore it; it lists biastee, direct_samp, notch");
    expect_words(rig_warnings(r), "biastee in device has no effect");
    expect_words(rig_warnings(r), "-12.5 ppm, and the radio granted -12");
    rig_destroy(r);
}
END_TEST

START_TEST(takes_a_rate_that_is_listed_or_vouched_for)
{
    static const char *const cases[][2] = {
        {"rates=airspy", "sample_rate_hz: 2.5e6"},
        {"rates=airspy", "sample_rate_hz: 2e6, check_rate: false"},
        {"rates=hackrf", "sample_rate_hz: 15.36e6"}};
    rig *r = open_radio(cases[_i][0], cases[_i][1], NULL);
    ck_assert_double_eq(next(r).rate_hz, strtod(strchr(cases[_i][1], ' '), NULL));
    rig_destroy(r);
}
END_TEST

START_TEST(refuses_by_name)
{
    static const char *const cases[][3] = {
        {"absent=1", "channels: 1", "no such radio"},
        {"", "channels: 5", "has 4"},
        {"", "antenna: TX", "RX1, RX2"},
        {"", "clock_source: gps", "internal, external"},
        {"", "sample_rate_hz: 1e9", "too fast"},
        {"", "carrier_hz: 2e9", "1000000000"},
        {"", "gain_db: 70", "0 to 60"},
        {"", "sample_type: ci8", "CS16, CF32"},
        {"rates=airspy", "sample_rate_hz: 7.68e6", "only 10000000, 2500000"},
        {"rates=hackrf", "sample_rate_hz: 23.04e6", "1000000 to 20000000"},
        {"", "settings: biastee=1", "true or false"},
        {"", "settings: direct_samp=q", "0, 1, 2"},
        {"", "gain_stages: [{name: AMP, gain_db: 1}]", "LNA, VGA"},
        {"", "gain_stages: [{name: LNA, gain_db: 41}]", "0 to 40"},
        {"plain=1", "gain_stages: [{name: LNA, gain_db: 1}]", "no gain stages"},
        {"plain=1", "ppm: 3", "ppm is set"},
        {"plain=1", "dc_correction: true", "dc_correction is set"},
        {"plain=1", "iq_correction: true", "iq_correction is set"}};
    fade_error err;
    ck_assert_ptr_null(open_radio(cases[_i][0], cases[_i][1], &err));
    expect_words(err.message, cases[_i][2]);
}
END_TEST

START_TEST(probes_nothing_unless_a_driver_is_named)
{
    fade_error err;
    ck_assert_ptr_null(open_device(_i ? "driver=" : "serial=1", "channels: 1", &err));
    expect_words(err.message, "must name a driver");
    ck_assert_ptr_null(open_device("driver=fadetest_missing", "channels: 1", &err));
    expect_words(err.message, "module for fadetest_missing");
    ck_assert_ptr_null(
        open_device(_i ? "driver=remote,remote=127.0.0.1" : "driver=remote,remote:driver=fadetest",
                    "channels: 1", &err));
    expect_words(err.message, "needs an address and the far driver");
    ck_assert_str_eq(driver_log(), "");
}
END_TEST

START_TEST(a_timed_start_has_fallbacks)
{
    static const struct {
        const char *script, *start;
        bool aligned;
    } cases[] = {{"start=require", "start0=100;", true},
                 {"start=late", "start0=500;", true},
                 {"start=refuse", "start0=0;", false},
                 {"start=mute", "start0=0;", false},
                 {"stamps=0", "start0=0;", false}};
    rig *r = open_radio(cases[_i].script, "channels: 2, timeout_s: 0.05", NULL);
    const fade_block block = next(r);
    ck_assert_uint_eq(block.sample_index, 0);
    expect_samples(&block, 0, 0);
    expect_words(driver_log(), cases[_i].start);
    ck_assert_int_eq(!strstr(rig_warnings(r), "no timed start"), cases[_i].aligned);
    rig_destroy(r);
}
END_TEST

START_TEST(lost_samples_are_marked_and_counted)
{
    static const struct {
        const char *script, *settings;
        uint64_t before, counted, lost;
    } cases[] = {{"fault=overflow", "channels: 2", FAULT_AT, LOST, LOST},
                 {"fault=skip", "channels: 2", FAULT_AT, LOST, LOST},
                 {"fault=overflow,stamps=0", "channels: 1", FAULT_AT, 0, LOST},
                 {"fault=overflow", "timestamps: false", FAULT_AT, 0, LOST},
                 {"fault=abrupt", "channels: 1", FAULT_AT + 512, 0, 0},
                 {"fault=reset", "channels: 1", FAULT_AT, 0, 0}};
    rig *r = open_radio(cases[_i].script, cases[_i].settings, NULL);
    const fade_block block = read_to_flag(r, cases[_i].before);
    ck_assert_uint_eq(block.flags, GAP);
    ck_assert_uint_eq(block.sample_index, cases[_i].before + cases[_i].counted);
    expect_samples(&block, cases[_i].before + cases[_i].lost, 0);
    const fade_block after = next(r);
    ck_assert(after.flags == 0 && after.sample_index == block.sample_index + block.n_samples);
    rig_destroy(r);
}
END_TEST

START_TEST(wrong_stamps_make_no_gap_and_one_warning)
{
    static const char *const kinds[] = {"bytes", "fragments", "frozen", "jitter"};
    char script[64];
    snprintf(script, sizeof script, "stamps=%s,fault=overflow,at=51200", kinds[_i]);
    rig *r = open_radio(script, "channels: 2", NULL);
    /* An overflow that the driver reports is still a gap, of unknown length. */
    const fade_block block = read_to_flag(r, 51200);
    ck_assert(block.flags == GAP && block.sample_index == 51200);
    const char *warning = strstr(rig_warnings(r), "keep disagreeing");
    ck_assert(warning && !strstr(warning + 1, "keep disagreeing"));
    rig_destroy(r);
}
END_TEST

START_TEST(a_loss_before_the_stamps_are_proven_is_marked_once_they_are)
{
    rig *r = open_radio("fault=skip,at=512", "channels: 1", NULL);
    /* The second read disagrees, and the third to the fifth agree. */
    ck_assert_uint_eq(next(r).n_samples, 4 * 512);
    ck_assert_uint_eq(next(r).flags, GAP);
    ck_assert_uint_eq(next(r).flags, 0);
    ck_assert_str_eq(rig_warnings(r), "");
    rig_destroy(r);
}
END_TEST

START_TEST(comes_back_after_unplugging_as_it_was_last_set)
{
    rig *r = open_radio(_i ? "fault=hang" : "fault=unplug", "timeout_s: 0.05", NULL);
    ck_assert_int_eq(control(r, "carrier_hz", 300e6), FADE_OK);
    ck_assert_int_eq(control(r, "gain_db", 12), FADE_OK);
    driver_log();
    const fade_block block = next(r);
    ck_assert_uint_eq(block.flags, RETUNED);
    ck_assert_double_eq(block.carrier_hz, 300e6);
    expect_samples(&block, (uint64_t)part(&block, 0), 0);
    /* Three attempts follow pauses of at least 20, 40 and 80 ms, all of which were lost. */
    ck_assert_uint_ge(block.sample_index, FAULT_AT + 0.14 * 2e6 - 512);
    expect_words(driver_log(), "probed;probed;probed;carrier0=3e+08;agc0=0;gain0=12;");
    expect_words(rig_warnings(r), "lost the radio");
    expect_words(rig_warnings(r), "is back");
    rig_destroy(r);
}
END_TEST

START_TEST(no_sample_of_the_old_carrier_follows_a_retune)
{
    rig *r = open_radio("", "channels: 2", NULL);
    next(r);
    ck_assert_int_eq(control(r, "carrier_hz", 2e9), FADE_ERR_RANGE);
    ck_assert_int_eq(control(r, "gain_db", NAN), FADE_ERR_RANGE);
    ck_assert_int_eq(control(r, "antenna", 1), FADE_ERR_UNSUPPORTED);
    ck_assert_uint_eq(next(r).flags, 0);

    ck_assert_int_eq(control(r, "carrier_hz", 400e6), FADE_OK);
    fade_block block = next(r);
    ck_assert(block.flags == RETUNED && block.carrier_hz == 400e6);
    expect_samples(&block, block.sample_index, 0);
    ck_assert_int_eq(control(r, "gain_db", 5), FADE_OK);
    ck_assert_uint_eq(next(r).flags, GAP);

    /* One channel takes this carrier and the other does not. */
    ck_assert_int_eq(control(r, "carrier_hz", 666e6), FADE_ERR_IO);
    ck_assert_int_eq(control(r, "gain_db", 6), FADE_ERR_IO);
    block = next(r);
    ck_assert(block.flags == RETUNED && block.carrier_hz == 400e6);
    expect_samples(&block, 0, 0);
    rig_destroy(r);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("soapy");
    TCase *c = tcase_create("all");
    tcase_add_checked_fixture(c, load_driver, NULL);
    tcase_add_loop_test(c, streams_in_the_native_type, 0, 6);
    tcase_add_test(c, applies_every_setting_and_reports_what_was_granted);
    tcase_add_loop_test(c, refuses_by_name, 0, 18);
    tcase_add_loop_test(c, probes_nothing_unless_a_driver_is_named, 0, 2);
    tcase_add_loop_test(c, a_timed_start_has_fallbacks, 0, 5);
    tcase_add_loop_test(c, lost_samples_are_marked_and_counted, 0, 6);
    tcase_add_test(c, applies_corrections_stages_and_the_drivers_settings);
    tcase_add_loop_test(c, takes_a_rate_that_is_listed_or_vouched_for, 0, 3);
    tcase_add_loop_test(c, wrong_stamps_make_no_gap_and_one_warning, 0, 4);
    tcase_add_test(c, a_loss_before_the_stamps_are_proven_is_marked_once_they_are);
    tcase_add_loop_test(c, comes_back_after_unplugging_as_it_was_last_set, 0, 2);
    tcase_add_test(c, no_sample_of_the_old_carrier_follows_a_retune);
    suite_add_tcase(suite, c);
    return suite;
}
