/* Which plugin gets which frame, and what becomes of one that is slow or broken. */
#include "harness.h"

#include "system/clock.h"

#include <string.h>

static const run_mode lossless_modes[] = {RUN_INLINE, RUN_LOSSLESS};

static void expect_frames(const tally *t, uint64_t count, uint64_t step)
{
    ck_assert_uint_eq(t->count, count);
    for (uint64_t i = 0; i < count; i++) {
        ck_assert_uint_eq(t->frames[i], i * step);
    }
}

START_TEST(a_lagging_estimator_describes_every_frame_across_gaps)
{
    static const uint32_t runs[] = {20, 1, 2, 3, 0, 4, 30}; /* some shorter than the lag */
    harness h;
    harness_start(&h, lossless_modes[_i],
                  "estimators: [{plugin: probe, lag: 3}, {plugin: probe, name: b, lag: 8},"
                  " {plugin: probe, name: c, lag: 2, every: 4}]");
    for (size_t i = 0; i < FADE_COUNT(runs); i++) {
        harness_send(&h, runs[i]);
        pipeline_gap(h.pipeline, NULL);
    }
    expect_frames(tally_of(&h, "probe"), 60, 1);
    expect_frames(tally_of(&h, "b"), 60, 1);
    expect_frames(tally_of(&h, "c"), 15, 4);
    ck_assert_double_eq(tally_of(&h, "probe")->figures[PROBE_SINCE_RESET], 30);
    pipeline_destroy(h.pipeline);
}
END_TEST

START_TEST(threads_change_no_result)
{
    static const char *const names[] = {"ls", "average", "sparse", "mrc", "thinned"};
    harness h[2];
    for (size_t m = 0; m < 2; m++) {
        harness_start(&h[m], lossless_modes[m],
                      "estimators: [{plugin: ls, every: 2}, {plugin: average}, {plugin: sparse}]\n"
                      "detectors: [{plugin: mrc, channel: average},"
                      " {plugin: mrc, name: thinned, channel: ls, every: 3}]");
        harness_send(&h[m], 25);
        pipeline_gap(h[m].pipeline, NULL);
        harness_send(&h[m], 35);
        pipeline_finish(h[m].pipeline);
        expect_frames(tally_of(&h[m], "mrc"), 60, 1);
        expect_frames(tally_of(&h[m], "thinned"), 10, 6);
        pipeline_destroy(h[m].pipeline);
    }
    for (size_t i = 0; i < FADE_COUNT(names); i++) {
        ck_assert_uint_ne(tally_of(&h[0], names[i])->hash, 0);
        ck_assert_uint_eq(tally_of(&h[0], names[i])->hash, tally_of(&h[1], names[i])->hash);
    }
}
END_TEST

START_TEST(a_broken_plugin_is_set_aside_once_and_the_rest_go_on)
{
    harness h;
    harness_start(&h, lossless_modes[_i],
                  "estimators: [{plugin: probe, name: a, fault: error, after: 5, lag: 2},"
                  " {plugin: probe, name: b, fault: nan, after: 7}, {plugin: probe}]");
    harness_send(&h, 60);
    pipeline_finish(h.pipeline);
    expect_frames(tally_of(&h, "a"), 3, 1);
    expect_frames(tally_of(&h, "b"), 7, 1);
    expect_frames(tally_of(&h, "probe"), 60, 1);
    ck_assert_ptr_nonnull(strstr(h.set_aside, "a is set aside: it was told to fail"));
    ck_assert_ptr_nonnull(strstr(h.set_aside, "b is set aside: it gave a path that is not finite"));
    ck_assert_uint_eq(pipeline_failures(h.pipeline), 2);
    pipeline_destroy(h.pipeline);
}
END_TEST

START_TEST(a_hanging_plugin_holds_up_nothing)
{
    harness h;
    harness_start(&h, RUN_LIVE,
                  "estimators: [{plugin: probe, name: stuck, fault: hang}, {plugin: probe},"
                  " {plugin: probe, name: unfit, fault: refuse}]");
    harness_pace(&h, 50, "probe");
    ck_assert_uint_eq(status_of(&h, "stuck").n_skipped, 48); /* two are in its queue */
    ck_assert_str_eq(h.set_aside, "unfit is set aside: it was told to refuse\n");
    harness_swap(&h, "estimators: [{plugin: probe}]");
    harness_pace(&h, 50, "probe");
    expect_frames(tally_of(&h, "probe"), 100, 1);
    pipeline_destroy(h.pipeline);
}
END_TEST

/* The harness checks that each result belongs to the frame that it is passed on with. */
START_TEST(a_slow_lagging_plugin_accounts_for_every_frame)
{
    harness h;
    harness_start(&h, RUN_LIVE,
                  "estimators: [{plugin: probe, name: slow, sleep_s: 3 ms, lag: 6},"
                  " {plugin: probe}]");
    for (uint32_t run = 0; run < 4; run++) {
        for (const uint64_t wanted = status_of(&h, "slow").n_results + 2;
             status_of(&h, "slow").n_results < wanted;) {
            harness_pace(&h, 1, "probe");
        }
        pipeline_gap(h.pipeline, NULL);
    }
    while (pipeline_collect(h.pipeline)) {
        sleep_s(1e-3);
    }
    ck_assert_uint_gt(status_of(&h, "slow").n_skipped, 0);
    ck_assert_uint_eq(status_of(&h, "slow").n_results + status_of(&h, "slow").n_skipped,
                      pipeline_frames(h.pipeline));
    ck_assert_uint_eq(tally_of(&h, "probe")->count, pipeline_frames(h.pipeline));
    pipeline_destroy(h.pipeline);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("pipeline");
    TCase *tests = tcase_create("schedule");
    tcase_add_loop_test(tests, a_lagging_estimator_describes_every_frame_across_gaps, 0, 2);
    tcase_add_test(tests, threads_change_no_result);
    tcase_add_loop_test(tests, a_broken_plugin_is_set_aside_once_and_the_rest_go_on, 0, 2);
    tcase_add_test(tests, a_hanging_plugin_holds_up_nothing);
    tcase_add_test(tests, a_slow_lagging_plugin_accounts_for_every_frame);
    suite_add_tcase(suite, tests);
    suite_add_tcase(suite, swap_tests());
    return suite;
}
