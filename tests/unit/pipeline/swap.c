/* Changing the plugins while frames flow. */
#include "harness.h"

#include "coding/internal.h"
#include "system/clock.h"

#include <dirent.h>
#include <malloc.h>
#include <string.h>

START_TEST(only_what_changed_restarts)
{
    harness h;
    harness_start(&h, RUN_LIVE,
                  "estimators: [{plugin: probe, name: gone}, {plugin: probe, name: tuned},"
                  " {plugin: probe, name: kept}]");
    harness_pace(&h, 10, "kept");
    harness_swap(&h,
                 "estimators: [{plugin: probe, name: kept}, {plugin: probe, name: new, every: 4},"
                 " {plugin: probe, name: tuned, mark: 7}]");
    ck_assert_str_eq(h.changes, "added new, restarted tuned, removed gone");
    const uint64_t tuned_before = tally_of(&h, "tuned")->count;
    harness_pace(&h, 10, "kept");
    harness_await(&h, "new", 1);
    harness_await(&h, "tuned", tuned_before + 1);
    ck_assert_double_eq(tally_of(&h, "kept")->figures[PROBE_CALLS], 20);
    ck_assert_double_eq(tally_of(&h, "kept")->figures[PROBE_SINCE_RESET], 20);
    ck_assert_double_eq(tally_of(&h, "tuned")->figures[PROBE_MARK], 7);
    ck_assert_uint_eq(tally_of(&h, "new")->frames[0], 12); /* as if it had always run */
    ck_assert_uint_le(tally_of(&h, "gone")->count, 10);
    pipeline_destroy(h.pipeline);
}
END_TEST

START_TEST(a_detector_follows_its_restarted_estimator)
{
    harness h;
    harness_start(&h, RUN_LIVE, "estimators: [{plugin: ls}]\ndetectors: [{plugin: mrc}]");
    harness_pace(&h, 5, "mrc");
    harness_swap(&h, "estimators: [{plugin: ls, enabled: false}]\ndetectors: [{plugin: mrc}]");
    ck_assert_str_eq(h.changes, "stopped ls");
    harness_send(&h, 5);
    harness_swap(&h, "estimators: [{plugin: ls}]\ndetectors: [{plugin: mrc}]");
    ck_assert_str_eq(h.changes, "started ls");
    harness_pace(&h, 5, "mrc");
    ck_assert_uint_eq(tally_of(&h, "mrc")->frames[5], 10);
    pipeline_destroy(h.pipeline);
}
END_TEST

typedef struct {
    size_t descriptors, threads, mappings, heap_bytes;
} holdings;

static size_t count_entries(const char *path)
{
    size_t count = 0;
    DIR *folder = opendir(path);
    ck_assert_ptr_nonnull(folder);
    while (readdir(folder)) {
        count++;
    }
    closedir(folder);
    return count;
}

static holdings take_stock(harness *h)
{
    while (pipeline_collect(h->pipeline) || pipeline_is_retiring(h->pipeline)) {
        sleep_s(1e-3);
    }
    const struct mallinfo2 heap = mallinfo2();
    holdings now = {count_entries("/proc/self/fd"), count_entries("/proc/self/task"), 0,
                    heap.uordblks + heap.hblkhd};
    char line[4400];
    FILE *maps = fopen("/proc/self/maps", "re");
    ck_assert_ptr_nonnull(maps);
    while (fgets(line, sizeof line, maps)) {
        now.mappings += strchr(line, '/') != NULL; /* of files: the allocators' come and go */
    }
    fclose(maps);
    return now;
}

START_TEST(a_thousand_swaps_leak_nothing)
{
    enum { WARM_UP = 20, SWAPS = 1000 };
    harness h;
    holdings before = {0};
    harness_start(&h, RUN_LIVE, "estimators: [{plugin: probe, isolate: false}]");
    for (uint32_t i = 1; i <= WARM_UP + SWAPS; i++) {
        char text[160];
        snprintf(text, sizeof text,
                 "estimators: [{plugin: probe, isolate: false},"
                 " {plugin: probe, isolate: false, name: b, lag: 1, mark: %u}]",
                 i);
        harness_swap(&h, text);
        harness_pace(&h, 2, "probe");
        before = i == WARM_UP ? take_stock(&h) : before;
    }
    const holdings after = take_stock(&h);
    ck_assert_double_eq(tally_of(&h, "probe")->figures[PROBE_CALLS], 2 * (WARM_UP + SWAPS));
    ck_assert_uint_eq(after.descriptors, before.descriptors);
    ck_assert_uint_eq(after.mappings, before.mappings);
    /* The kernel may list a joined thread for a moment longer. */
    ck_assert_uint_le(after.threads, before.threads + 1);
    /* Frames are kept for reuse, and how many depends on how the swaps overlapped: 34 for each
     * stage that was alive at once, of 2 kB. A leak of one stage's state a swap would be 100 times
     * this. */
    ck_assert_uint_le(after.heap_bytes, before.heap_bytes + (1 << 20));
    pipeline_destroy(h.pipeline);
}
END_TEST

TCase *swap_tests(void)
{
    TCase *tests = tcase_create("swap");
    tcase_add_test(tests, only_what_changed_restarts);
    tcase_add_test(tests, a_detector_follows_its_restarted_estimator);
    tcase_add_test(tests, a_thousand_swaps_leak_nothing);
    return tests;
}
