/* Numbers, YAML and the host's own keys. Nothing here loads a plugin. */
#include "settings/settings.h"
#include "suite.h"
#include <fadescope/text.h>

#include <math.h>
#include <string.h>

static const struct {
    const char *text, *unit;
    double value;
} numbers[] = {
    {"1e6", NULL, 1e6},
    {"30.72M", "Hz", 30.72e6},
    {"30.72 MS/s", "Hz", 30.72e6},
    {"1.8 GHZ", "Hz", 1.8e9},
    {"15K", "Hz", 15e3},
    {"5 us", "s", 5e-6},
    {"5\xc2\xb5s", "s", 5e-6},
    {"5 msec", "s", 5e-3},
    {"8.3 cm", "m", 0.083},
    {"83mm", "m", 0.083},
    {"2 m", "m", 2},
    {"\xe2\x88\x92"
     "3 dB",
     "dB", -3},
    {"45\xc2\xb0", "deg", 45},
    {"64 MB", "B", 64e6},
    {"8/9", NULL, 8.0 / 9},
    {"1_000", NULL, 1000},
    {"010", NULL, 10},
    {"+.5", NULL, 0.5},
};

START_TEST(a_number_equals_its_plain_form)
{
    fade_error err = {0};
    double value = NAN;
    ck_assert_msg(!fade_quantity_parse(numbers[_i].text, numbers[_i].unit, &value, &err), "%s",
                  err.message);
    ck_assert_double_eq(value, numbers[_i].value);
}
END_TEST

static const struct {
    const char *text, *unit, *message;
} not_numbers[] = {
    {"1,5", NULL, "ambiguous"},
    {"30.72 mhz", "Hz", "ambiguous"},
    {"5 MS", "s", "ambiguous"},
    {"5m", "s", "ambiguous"},
    {"5 us", "Hz", "not a number in Hz"},
    {"20 dBm", "dB", "in dB"},
    {"3k", "dB", "in dB"},
    {"1 MiB", "B", "use kB"},
    {"1.000.000", NULL, "not a number"},
    {"1 000", NULL, "not a number"},
    {"nan", NULL, "finite"},
    {"1e999", NULL, "finite"},
    {"1/0", NULL, "finite"},
    {"1/inf", NULL, "not a number"},
    {"", NULL, "finite"},
};

static void expect_message(const fade_error *err, const char *part)
{
    ck_assert_msg(strstr(err->message, part), "'%s' lacks '%s'", err->message, part);
}

START_TEST(what_is_no_number_is_named)
{
    fade_error err = {0};
    double value = NAN;
    ck_assert(fade_quantity_parse(not_numbers[_i].text, not_numbers[_i].unit, &value, &err));
    expect_message(&err, not_numbers[_i].message);
}
END_TEST

static settings *load(const char *text, const char *set, fade_error *err)
{
    const char *path = scratch_file("c.yaml", text, strlen(text));
    return settings_load(&(settings_request){.path = path, .sets = &set, .n_sets = set != NULL},
                         err);
}

static settings *valid(const char *text, const char *set)
{
    fade_error err = {0};
    settings *s = load(text, set, &err);
    ck_assert_msg(s != NULL, "%s", err.message);
    return s;
}

static const struct {
    const char *text, *message, *set;
} mistakes[] = {
    {"\nmetrcs: {}", "c.yaml:2: metrcs: unknown key; did you mean 'metrics'?", NULL},
    {"metrics:\r\n\r\n  threshold: 3",
     "c.yaml:3: metrics.threshold: unknown key; did you mean 'threshold_db'?", NULL},
    {"metrics:\nthreshold_db: 3",
     "c.yaml:2: threshold_db: unknown key here; did you mean 'metrics.threshold_db'?", NULL},
    {"waveform:\n  fft_size: 64",
     "c.yaml:2: waveform.fft_size: unknown key for the type lte; did you mean 'type: ofdm'?", NULL},
    {"waveform: odfm", "waveform.type: 'odfm' is not one of lte, ", NULL},
    {"threads: 1\nThreads: 2", "c.yaml:2: threads: repeated key, first given on line 1", NULL},
    {"metrics: {threshold_db:3}", "space after the colon", NULL},
    {"metrics: {threshold_db: 1,5}", "c.yaml:1: threshold_db: '1,5' is ambiguous", NULL},
    {"metrics:\n  threshold_db: 1,5", "c.yaml:2: metrics.threshold_db: '1,5' is ambiguous", NULL},
    {"array:\n  phase_offsets_deg: [0, 1,5]", "c.yaml:2: phase_offsets_deg: '1,5' is ambiguous",
     NULL},
    {"array: {phase_offsets_deg: [-1,5, 2]}", "'-1,5' is ambiguous", NULL},
    {"array: {positions_m: [[0,083]]}", "'0,083' is ambiguous", NULL},
    {"threads: 1.5", "not a whole number", NULL},
    {"waveform: {type: dsss, code: []}", "waveform: needs 'code'", NULL},
    {"threads: 0", "from 1 to 1024", NULL},
    {"metrics:\n\tthreshold_db: 3", "spaces, not tabs", NULL},
    {"metrics: {threshold_db: 3\narray: {}", "from line 1", NULL},
    {"```yaml\nthreads: 1\n```", "Markdown fence", NULL},
    {"{\n// mine\n\"threads\": 1}", "starts with #", NULL},
    {"output: {csv: \"C:\\data\"}", "single quotes", NULL},
    {"output: {csv: caf\xe9.csv}", "save the file as UTF-8", NULL},
    {"output: {csv: ''}", "output.csv: a path has", NULL},
    {"array: !include other.yaml", "tags are not read", NULL},
    {"threads: 1\n---\nthreads: 2", "c.yaml:3: a second YAML document", NULL},
    {"array: &a {geometry: *a}", "anchor a", NULL},
    {"array: {geometry: ula}", "array: needs 'spacing_m'", NULL},
    {"capture: {bind: '127.0.0.1:5555'}", "capture.bind: cannot use", NULL},
    {"input: {connect: 'tcp://127.0.0.1'}", "input.connect: cannot use", NULL},
    {"output: {publish: 'tcp://127.0.0.1:70000'}", "output.publish: cannot use", NULL},
    {"", "KEY=VALUE", "threads"},
    {"", "--set: metrics.treshold_db: unknown key", "metrics.treshold_db=3"},
    {"", "--set: array.channel_map: ", "array.channel_map=[0"},
    {"", "did you mean 'sparse'?", "estimators.spars.every=2"},
    {"estimators: [a, b]", "2 items, counted from 0", "estimators.2.every=2"},
};

START_TEST(a_mistake_is_named)
{
    fade_error err = {0};
    ck_assert_ptr_null(load(mistakes[_i].text, mistakes[_i].set, &err));
    ck_assert_int_eq(err.code, FADE_ERR_RANGE);
    expect_message(&err, mistakes[_i].message);
}
END_TEST

/* A text, a --set or NULL, and the plain text that says the same. */
static const char *const twins[][3] = {
    {"array: {channel_map: [1,0,\n  2,3]}", NULL, "array: {channel_map: [1, 0, 2, 3]}"},
    {"{\"array\":{\"positions_m\":[[0,0], [1,5]]}}", NULL,
     "array: {positions_m: [[0, 0], [1, 5]]}"},
    {"metrics:\xc2\xa0\n\xc2\xa0\xc2\xa0window_frames\xe2\x80\x8b:\xc2\xa0"
     "3\xc2\xa0# c",
     NULL, "metrics: {window_frames: 3}"},
    {"threads: 1 # \xc2\x85 \xc2\x82 \xe2\x80\xa8 x\r\x1a", NULL, "threads: 1"},
    {"---\nthreads: !!int 1\n...\n", NULL, "threads: 1"},
    {"estimators: [&a {plugin: x, every: 2}, {every: 3, <<: *a}]", NULL,
     "estimators: [{plugin: x, every: 2}, {plugin: x, every: 3}]"},
    {"", "Metrics.Window_Frames = 3", "metrics: {window_frames: 3}"},
    {"waveform: ofdm", "waveform.fft_size=64", "waveform: {type: ofdm, fft_size: 64}"},
    {"capture: {source: file}", "capture.source.path=-",
     "capture: {source: {plugin: file, path: '-'}}"},
    {"", "estimators.sparse.every=2", "estimators: [{plugin: sparse, every: 2}]"},
    {"", "estimators=ls", "estimators: [ls]"},
    {"detectors: {plugin: mrc}", "detectors.0.every=2", "detectors: [{plugin: mrc, every: 2}]"},
    {"estimators: [a, {plugin: a, name: b}]", "estimators.b.every=2",
     "estimators: [a, {plugin: a, name: b, every: 2}]"},
    {"input: {channels: 2}", "input.channels=", "input: {channels: null}"},
};

START_TEST(two_spellings_give_one_tree)
{
    settings *a = valid(twins[_i][0], twins[_i][1]), *b = valid(twins[_i][2], NULL);
    ck_assert(node_equal(a->root, b->root));
    settings_release(a);
    settings_release(b);
}
END_TEST

START_TEST(a_path_is_relative_to_where_it_was_written)
{
    settings *s = valid("output: {csv: a.csv}", "array.calibration=b.json");
    ck_assert_str_eq(s->output.csv, scratch_path("a.csv"));
    ck_assert_str_eq(s->array.calibration, "b.json");
    settings_release(s);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("config");
    TCase *tests = tcase_create("config");
    tcase_add_loop_test(tests, a_number_equals_its_plain_form, 0, FADE_COUNT(numbers));
    tcase_add_loop_test(tests, what_is_no_number_is_named, 0, FADE_COUNT(not_numbers));
    tcase_add_loop_test(tests, a_mistake_is_named, 0, FADE_COUNT(mistakes));
    tcase_add_loop_test(tests, two_spellings_give_one_tree, 0, FADE_COUNT(twins));
    tcase_add_test(tests, a_path_is_relative_to_where_it_was_written);
    suite_add_tcase(suite, tests);
    return suite;
}
