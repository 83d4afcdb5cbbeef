/* The host's interval of a bearing, from what any estimator gives. */
#include "suite.h"

#include "metrics/bearings.h"

#include <fadescope/dsp.h>
#include <math.h>

#define DEG (FADE_PI / 180)

typedef struct {
    fade_arena arena;
    array_facts array;
    bearing_history *history;
} fixture;

/* Four antennas half a wavelength apart, in a line or a square. */
static fixture *start(bool line)
{
    static const fade_point row[] = {{0, 0}, {0.5, 0}, {1, 0}, {1.5, 0}};
    static const fade_point square[] = {{0, 0}, {0.5, 0}, {0, 0.5}, {0.5, 0.5}};
    const fade_layout layout = {
        .n_rx = 4, .carrier_hz = FADE_LIGHT_MPS, .positions_m = line ? row : square};
    fade_arena arena = {0};
    fixture *f = fade_arena_alloc(&arena, 1, sizeof *f);
    *f = (fixture){.arena = arena, .array = array_facts_of(&layout, 0)};
    f->history = bearing_history_create(&f->array, &f->arena);
    return f;
}

static fade_interval add_one(fixture *f, double doa_deg, double std_deg, double unexplained_share)
{
    const fade_path path = {.power_lin = 1, .doa_deg = doa_deg, .doa_std_deg = std_deg};
    return bearing_history_add(f->history, &path, 1, unexplained_share);
}

static void expect(fade_interval got, double low_deg, double high_deg)
{
    ck_assert_double_eq_tol(got.low, low_deg, 1e-3);
    ck_assert_double_eq_tol(got.high, high_deg, 1e-3);
}

START_TEST(interval_is_1_96_standard_errors_and_runs_clockwise_through_north)
{
    fixture *f = start(false);
    expect(add_one(f, 100, 2, 0), 96.080, 103.920);
    expect(add_one(f, 359, 2, 0), 355.080, 2.920);
    expect(add_one(f, 10, 180, 0), 190.1, 189.9);
    fade_arena_free(&f->arena);
}
END_TEST

START_TEST(a_line_is_normal_in_the_sine_and_aliases_past_endfire)
{
    fixture *f = start(true);
    const double sine = 0.8, error = 0.05;
    const double std_deg = (asin(sine + error) - asin(sine - error)) / 2 / DEG;
    expect(add_one(f, asin(sine) / DEG, std_deg, 0), asin(sine - 1.959964 * error) / DEG,
           asin(sine + 1.959964 * error) / DEG);
    expect(add_one(f, 85, 10, 0), -90, 90);
    fade_arena_free(&f->arena);
}
END_TEST

START_TEST(unexplained_power_widens_it)
{
    fixture *f = start(false);
    /* The square's RMS phase slope is pi / 2 for each radian, at any bearing. */
    const double half_deg = 1.959964 * sqrt(0.02 / 2) / (FADE_PI / 2) / DEG;
    expect(add_one(f, 100, 0.1, 0.02), 100 - half_deg, 100 + half_deg);
    fade_arena_free(&f->arena);
}
END_TEST

START_TEST(it_holds_a_path_that_may_be_as_strong)
{
    fixture *f = start(false);
    /* 5 degrees imply a disturbance of 3.8%, so a path may fall short by 1.8%. */
    fade_path paths[] = {{.power_lin = 1, .doa_deg = 10, .doa_std_deg = 5},
                         {.power_lin = 0.99, .doa_deg = 300}};
    expect(bearing_history_add(f->history, paths, 2, 0), 290.200, 19.800);
    paths[1].power_lin = 0.97;
    expect(bearing_history_add(f->history, paths, 2, 0), 0.200, 19.800);
    fade_arena_free(&f->arena);
}
END_TEST

START_TEST(a_run_is_no_narrower_than_its_frames_and_ignores_a_few_wild_ones)
{
    fixture *f = start(false);
    for (int i = 0; i < 1001; i++) {
        add_one(f, i % 7 == 3 ? 200 : 1, 2, 0);
    }
    expect(bearing_history_interval(f->history, 1), 357.080, 4.920);
    fade_arena_free(&f->arena);
}
END_TEST

START_TEST(nothing_known_gives_no_interval)
{
    fixture *f = start(false);
    ck_assert_double_nan(add_one(f, 10, NAN, 0).low);
    ck_assert_double_nan(add_one(f, NAN, 1, 0).low);
    ck_assert_double_nan(bearing_history_add(f->history, NULL, 0, 0).low);
    ck_assert_double_nan(bearing_history_interval(f->history, 10).low);
    fade_arena_free(&f->arena);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("bearings");
    TCase *tests = tcase_create("all");
    tcase_add_test(tests, interval_is_1_96_standard_errors_and_runs_clockwise_through_north);
    tcase_add_test(tests, a_line_is_normal_in_the_sine_and_aliases_past_endfire);
    tcase_add_test(tests, unexplained_power_widens_it);
    tcase_add_test(tests, it_holds_a_path_that_may_be_as_strong);
    tcase_add_test(tests, a_run_is_no_narrower_than_its_frames_and_ignores_a_few_wild_ones);
    tcase_add_test(tests, nothing_known_gives_no_interval);
    suite_add_tcase(suite, tests);
    return suite;
}
