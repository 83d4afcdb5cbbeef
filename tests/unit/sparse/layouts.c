#include "bench.h"

#include <string.h>

static float hidden_at_random(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    fade_rng rng = fade_rng_seed(symbol, subcarrier);
    return symbol % 2 == 0 && subcarrier % 4 == 2 * tx && fade_rng_uniform(&rng) > 0.3;
}

static float with_a_hole(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)tx;
    return symbol == 1 && (subcarrier < 60 || subcarrier > 110) && subcarrier % 3 == 0;
}

static float unequal(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)tx;
    return symbol % 2 ? 0 : subcarrier % 5 ? 0.05f : 2;
}

static float walsh(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)subcarrier;
    return symbol > 1 ? 0 : tx && symbol ? -1 : 1;
}

static float everywhere(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)tx, (void)symbol, (void)subcarrier;
    return 1;
}

static float preamble_and_a_few(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)tx;
    return symbol == 0 || subcarrier % 26 == 7;
}

static float two_a_symbol(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)tx;
    return subcarrier % 6 == 3 * (symbol % 2);
}

static const wave three[] = {{0.7e-6, 1, 0}, {4.1e-6, 0.6, 0}, {9.9e-6, 0.4, 0}};

START_TEST(any_layout_gives_the_channel)
{
    static const struct {
        pilot_rule *where;
        uint32_t n_tx, n_symbols, n_subcarriers, n_rx;
        double pilots; /* their summed power in one snapshot */
        size_t n_waves;
    } cases[] = {
        {hidden_at_random, 2, 6, 200, 2, 35, 3}, {with_a_hole, 1, 3, 201, 1, 50, 3},
        {unequal, 1, 4, 200, 2, 160, 3},         {walsh, 2, 5, 99, 3, 198, 3},
        {everywhere, 1, 1, 77, 1, 77, 3},        {everywhere, 1, 45, 64, 1, 64, 3},
        {everywhere, 1, 1, 64, 40, 64, 3},       {preamble_and_a_few, 1, 6, 52, 2, 52, 3},
        {two_a_symbol, 1, 8, 12, 2, 4, 1},       {everywhere, 1, 2, 3, 2, 3, 1},
    };
    const double noise = 1e-3;
    const size_t n = cases[_i].n_waves;
    bench b = bench_on("", custom_scene(cases[_i].where, cases[_i].n_tx, cases[_i].n_symbols,
                                        cases[_i].n_subcarriers, cases[_i].n_rx));
    bench_run(&b, three, n, noise, 8);
    bench_nmse_db(&b);
    bench_run(&b, three, n, noise, 8);
    ck_assert_uint_eq(b.last->n_paths, n);
    /* What one snapshot alone would leave. */
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * (double)n / cases[_i].pilots));
    bench_close(&b);
}
END_TEST

static float one_block(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)tx;
    return symbol % 7 == 3 && subcarrier >= 24 && subcarrier < 36;
}

START_TEST(one_resource_block_gives_the_response_beyond_it)
{
    /* Five times the pilots' band; the paths are 1.2 cells apart. */
    const wave two[] = {{1e-6, 1, 0}, {11e-6, 0.7, 0}};
    const double noise = 1e-4;
    bench b = bench_on("", custom_scene(one_block, 1, 14, 60, 4));
    bench_run(&b, two, 2, noise, 8);
    bench_nmse_db(&b);
    bench_run(&b, two, 2, noise, 4);
    ck_assert_uint_eq(b.last->n_paths, 2);
    /* A delay's error grows with the square of the distance, here by 25 on average, but is shared
     * by 64 rows. So the whole band is as good as one snapshot's fit is within the block. */
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * 2 / 12));
    bench_close(&b);
}
END_TEST

static float scattered(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)tx;
    return subcarrier % 12 == 3 * (symbol % 4);
}

START_TEST(staggered_pilots_tell_a_late_path_from_its_alias)
{
    /* One symbol's pilots repeat every 8.33 us, and the prefix is 12.5 us. */
    const wave two[] = {{0.2e-6, 1, 30}, {11e-6, 0.5, -50}};
    bench b = bench_on("", custom_scene(scattered, 1, 8, 240, 1));
    bench_run(&b, two, 2, 1e-3, 4);
    ck_assert_uint_eq(b.last->n_paths, 2);
    ck_assert_double_eq_tol(b.last->paths[bench_nearest(&b, 11e-6)].delay_s, 11e-6, 1e-8);
    ck_assert_double_le(bench_nmse_db(&b), decibels(1e-3 * 2 / 20));
    bench_close(&b);
}
END_TEST

START_TEST(incoherent_snapshots_have_no_doppler)
{
    scene *s = custom_scene(everywhere, 1, 4, 64, 2);
    s->layout.flags |= FADE_LAYOUT_INCOHERENT;
    bench b = bench_on("", s);
    bench_run(&b, three, 3, 1e-3, 4);
    ck_assert_uint_eq(b.last->n_paths, 3);
    ck_assert(isnan(b.last->paths[0].doppler_hz) && isnan(b.last->doppler_spread_hz));
    bench_close(&b);
}
END_TEST

START_TEST(too_few_subcarriers_are_refused)
{
    fade_error err = {0};
    scene *s = custom_scene(one_block, 1, 14, 26, 1);
    ck_assert_ptr_null(rig_create("{plugin: sparse}", &s->layout, &err));
    ck_assert_int_eq(err.code, FADE_ERR_UNSUPPORTED);
    ck_assert_ptr_nonnull(strstr(err.message, "fewer than 3 subcarriers"));
    scene_destroy(s);
}
END_TEST

TCase *layout_tests(void)
{
    TCase *tests = tcase_create("layouts");
    tcase_add_loop_test(tests, any_layout_gives_the_channel, 0, 10);
    tcase_add_test(tests, one_resource_block_gives_the_response_beyond_it);
    tcase_add_test(tests, staggered_pilots_tell_a_late_path_from_its_alias);
    tcase_add_test(tests, incoherent_snapshots_have_no_doppler);
    tcase_add_test(tests, too_few_subcarriers_are_refused);
    return tests;
}
