/* The parsers against real logs, whose values another program has read. */
#include "suite.h"

#include <fadescope/csi.h>
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *const folders[] = {"csi", "csi_array"};

static const char *shared_path(const char *folder, const char *name)
{
    static char path[1024];
    const char *source = getenv("FADESCOPE_SOURCE");
    snprintf(path, sizeof path, "%s/../shared/data/%s/%s", source ? source : ".", folder, name);
    return path;
}

static json_t *load_truth(const char *folder)
{
    json_t *truth = json_load_file(shared_path(folder, "truth.json"), 0, NULL);
    if (!truth) {
        fprintf(stderr, "SKIP: ../shared/data/%s is missing\n", folder);
    }
    return truth;
}

static double number(const json_t *list, size_t i)
{
    return json_number_value(json_array_get(list, i));
}

/* NULL where this build lacks the format's library. */
static fade_csi_reader *open_log(const char *folder, const char *name, bool unmended)
{
    const fade_csi_options options = {.struct_size = sizeof options, .unmended = unmended};
    fade_error err = {0};
    fade_csi_reader *reader = fade_csi_open(shared_path(folder, name), &options, &err);
    ck_assert_msg(reader || err.code == FADE_ERR_UNSUPPORTED, "%s", err.message);
    if (!reader) {
        fprintf(stderr, "SKIP: %s\n", err.message);
    }
    return reader;
}

static const fade_channel_state *next(fade_csi_reader *reader)
{
    const fade_channel_state *state = NULL;
    fade_error err = {0};
    fade_status status = FADE_AGAIN;
    while (status == FADE_AGAIN) {
        status = fade_csi_read(reader, &state, &err);
    }
    ck_assert_msg(status <= FADE_END, "%s", err.message);
    return state;
}

/* The values at [packet, stream, antenna, subcarrier] that are listed for this packet. */
static size_t check_values(const char *name, const json_t *facts, size_t packet,
                           const fade_channel_state *s)
{
    const json_t *values = json_object_get(facts, "values");
    const double spacing_hz = json_number_value(json_object_get(facts, "spacing_hz"));
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(values); i++) {
        const json_t *v = json_array_get(values, i);
        const size_t link = (size_t)(number(v, 1) * s->n_rx + number(v, 2));
        for (size_t k = 0; number(v, 0) == (double)packet && k < s->n_subcarriers; k++) {
            if (s->freqs_hz[k] == number(v, 3) * spacing_hz) {
                /* Every packing fits a float exactly. */
                const fade_cf got = s->values[link * s->n_subcarriers + k];
                ck_assert_msg(got == CMPLXF(number(v, 4), number(v, 5)), "%s, value %zu: %g%+gj",
                              name, i, crealf(got), cimagf(got));
                count++;
            }
        }
    }
    return count;
}

static void check_log(const char *folder, const char *name, const json_t *facts)
{
    ck_assert_str_eq(fade_csi_recognise(shared_path(folder, name)),
                     json_string_value(json_object_get(facts, "format")));
    fade_csi_reader *reader = open_log(folder, name, true);
    if (!reader) {
        return;
    }
    const json_t *carrier = json_object_get(facts, "carrier_hz");
    size_t packet = 0, n_checked = 0;
    double time_s = 0;
    for (const fade_channel_state *s; (s = next(reader)); packet++) {
        char shape[40];
        snprintf(shape, sizeof shape, "%ux%ux%u", s->n_tx, s->n_rx, s->n_subcarriers);
        ck_assert_msg(json_object_get(json_object_get(facts, "shapes"), shape), "%s: %s", name,
                      shape);
        ck_assert_msg(json_is_null(carrier) ? isnan(s->carrier_hz)
                                            : s->carrier_hz == json_number_value(carrier),
                      "%s: carrier %g", name, s->carrier_hz);
        n_checked += check_values(name, facts, packet, s);
        time_s = s->time_s;
    }
    ck_assert_msg((json_int_t)packet == json_integer_value(json_object_get(facts, "packets")),
                  "%s: %zu packets", name, packet);
    ck_assert_uint_eq(n_checked, json_array_size(json_object_get(facts, "values")));
    /* The truth is rounded to the logs' own microseconds. */
    const double duration_s = json_number_value(json_object_get(facts, "duration_s"));
    ck_assert_msg(fabs(time_s - duration_s) < 2e-6, "%s: lasts %.6f s", name, time_s);
    fade_csi_close(reader);
}

START_TEST(values_are_those_logged)
{
    json_t *truth = load_truth(folders[_i]), *facts = NULL;
    const char *name = NULL;
    json_object_foreach (truth, name, facts) {
        check_log(folders[_i], name, facts);
    }
    json_decref(truth);
}
END_TEST

/* Where a frame is narrower than its capture, the snapshot is centred on the frame. */
static void check_usable(const char *name, const json_t *facts)
{
    fade_csi_reader *reader = open_log("csi", name, false);
    const fade_channel_state *s = reader ? next(reader) : NULL;
    const json_t *usable = json_object_get(facts, "usable");
    const double spacing_hz = json_number_value(json_object_get(facts, "spacing_hz"));
    const double carrier_hz = json_number_value(json_object_get(facts, "carrier_hz"));
    for (size_t k = 0, i = 0; s && k < s->n_subcarriers; k++) {
        const double tone =
            (s->freqs_hz[k] + (carrier_hz ? s->carrier_hz - carrier_hz : 0)) / spacing_hz;
        while (i < json_array_size(usable) && number(usable, i) < tone) {
            i++;
        }
        ck_assert_msg(number(usable, i) == tone, "%s: subcarrier %g is junk", name, tone);
    }
    /* Broadcom's four pilots are dropped even where they are sound. */
    ck_assert_msg(!s || s->n_subcarriers + 4 >= json_array_size(usable), "%s: %u", name,
                  s->n_subcarriers);
    fade_csi_close(reader);
}

START_TEST(mending_keeps_the_usable_subcarriers)
{
    json_t *truth = load_truth("csi"), *facts = NULL;
    const char *name = NULL;
    json_object_foreach (truth, name, facts) {
        check_usable(name, facts);
    }
    json_decref(truth);
}
END_TEST

START_TEST(a_real_sweep_has_its_points)
{
    json_t *truth = load_truth("sounder");
    const json_t *facts = json_object_get(truth, "nist_28ghz.s2p");
    if (facts) {
        fade_csi_reader *reader = open_log("sounder", "nist_28ghz.s2p", false);
        const fade_channel_state *s = next(reader);
        const json_t *first = json_object_get(facts, "first_value");
        ck_assert_int_eq(s->n_subcarriers, json_integer_value(json_object_get(facts, "points")));
        ck_assert_double_eq_tol(s->carrier_hz + s->freqs_hz[0],
                                json_number_value(json_object_get(facts, "first_hz")), 1e-3);
        ck_assert(s->values[0] == CMPLXF(number(first, 0), number(first, 1)));
        ck_assert_ptr_null(next(reader));
        fade_csi_close(reader);
    }
    json_decref(truth);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("csi");
    TCase *tests = tcase_create("real logs");
    tcase_add_loop_test(tests, values_are_those_logged, 0, FADE_COUNT(folders));
    tcase_add_test(tests, mending_keeps_the_usable_subcarriers);
    tcase_add_test(tests, a_real_sweep_has_its_points);
    suite_add_tcase(suite, tests);
    return suite;
}
