#include "replay.h"

#include <fadescope/dsp.h>

#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static fade_block some_block(fade_sample_type type, uint32_t n_channels, size_t n_samples)
{
    return (fade_block){.struct_size = sizeof(fade_block),
                        .type = type,
                        .n_channels = n_channels,
                        .n_samples = n_samples,
                        .data = counting(),
                        .rate_hz = 1e6 / 3,
                        .carrier_hz = 1e9 / 7};
}

static fade_recorder *start(const fade_stream *stream, bool overwrite)
{
    fade_error err = {0};
    fade_recorder *recorder = fade_recorder_create(scratch_path("out"), stream, overwrite, &err);
    ck_assert_msg(recorder, "%s", err.message);
    return recorder;
}

/* Every block differs from the one before in some way, so each comes back as one. There are
 * enough of them to outgrow the metadata's room several times. */
START_TEST(replay_equals_the_stream)
{
    enum { N = 500 };
    static fade_block sent[N];
    const fade_point positions_m[3] = {{0.1, 0.2}, {-0.3, 0}, {1.0 / 3, -5}};
    const double offsets_deg[3] = {0, -12.5, 200};
    const fade_stream stream = {sizeof stream, true, 3, 0, positions_m, offsets_deg, 77};
    fade_recorder *recorder = start(&stream, false);
    fade_rng rng = fade_rng_seed(1, _i);
    fade_block b = some_block(_i, 3, 5);
    b.full_scale = _i == FADE_CI16 ? 2048 : 0;
    b.sample_index = UINT64_C(1) << 60;
    for (size_t i = 0; i < N; i++) {
        b.time_ns = 1600000000000000000 + (int64_t)(fade_rng_bits(&rng) >> 20);
        sent[i] = b;
        ck_assert_int_eq(fade_recorder_write(recorder, &b, NULL), FADE_OK);
        b.data = counting() + i;
        b.sample_index += b.n_samples;
        b.n_samples = 1 + fade_rng_bits(&rng) % 9;
        const uint64_t event = fade_rng_bits(&rng) % 5;
        const uint32_t flags[] = {FADE_BLOCK_GAP, FADE_BLOCK_GAP, FADE_BLOCK_RETUNED,
                                  FADE_BLOCK_GAP | FADE_BLOCK_RETUNED,
                                  ~b.flags & FADE_BLOCK_OVERDRIVE};
        b.flags = flags[event];
        b.sample_index += event == 0 ? 1000 : 0;
        b.carrier_hz += event == 3 ? 1e6 : 0;
    }
    for (size_t finished = 0; finished < 2; finished++) {
        const replay *r = replay_file(scratch_path("out.sigmf-meta"));
        ck_assert_played(r);
        ck_assert_str_eq(r->warnings, "");
        ck_assert_uint_eq(r->n_blocks, N);
        for (size_t i = 0; i < N; i++) {
            const fade_block *x = &sent[i], *y = &r->blocks[i];
            ck_assert(x->flags == y->flags && x->type == y->type && x->n_samples == y->n_samples &&
                      x->sample_index == y->sample_index && x->time_ns == y->time_ns &&
                      x->rate_hz == y->rate_hz && x->carrier_hz == y->carrier_hz &&
                      x->full_scale == y->full_scale &&
                      !memcmp(x->data, y->data, x->n_samples * 3 * fade_sample_size(x->type)));
        }
        ck_assert_mem_eq(r->positions_m, positions_m, sizeof positions_m);
        ck_assert_mem_eq(r->phase_offsets_deg, offsets_deg, sizeof offsets_deg);
        ck_assert_double_eq(r->stream.heading_deg, 77);
        ck_assert_int_eq(fade_recorder_finish(finished ? NULL : recorder, NULL), FADE_OK);
    }
}
END_TEST

START_TEST(blocks_that_follow_on_make_one_capture)
{
    fade_recorder *recorder = start(NULL, false);
    fade_block b = some_block(FADE_CU8, 1, 10);
    b.carrier_hz = NAN;
    for (; b.sample_index < 50; b.sample_index += 10) {
        ck_assert_int_eq(fade_recorder_write(recorder, &b, NULL), FADE_OK);
    }
    fade_error err;
    b.rate_hz = 5;
    ck_assert_int_eq(fade_recorder_write(recorder, &b, &err), FADE_ERR_UNSUPPORTED);
    ck_assert_has(err.message, "sample rate changed");
    ck_assert_int_eq(fade_recorder_finish(recorder, NULL), FADE_OK);
    const replay *r = replay_file(scratch_path("out"));
    ck_assert(r->n_blocks == 1 && r->n_samples == 50 && isnan(r->blocks->carrier_hz));
    ck_assert(!r->stream.positions_m && isnan(r->stream.heading_deg));
}
END_TEST

START_TEST(nothing_is_overwritten_unasked)
{
    static const char *const names[] = {"out.sigmf-meta", "out.sigmf-data"};
    const char *path = scratch_file(names[_i], "keep", 4);
    fade_error err;
    ck_assert_ptr_null(fade_recorder_create(scratch_path(names[1 - _i]), NULL, false, &err));
    ck_assert_has(err.message, "already exists");
    ck_assert_int_ne(access(scratch_path(names[1 - _i]), F_OK), 0);
    rename(path, scratch_path("kept"));
    ck_assert_mem_eq(replay_with(scratch_path("kept"), "cu8", 1, NAN, 0)->bytes, "keep", 4);

    scratch_file(names[_i], counting(), 100);
    fade_recorder *recorder = start(NULL, true);
    const fade_block b = some_block(FADE_CU8, 1, 10);
    ck_assert_int_eq(fade_recorder_write(recorder, &b, NULL), FADE_OK);
    ck_assert_int_eq(fade_recorder_finish(recorder, NULL), FADE_OK);
    ck_assert_uint_eq(replay_file(path)->n_samples, 10);
}
END_TEST

START_TEST(a_full_disk_is_named)
{
    ck_assert_int_eq(symlink("/dev/full", scratch_path("out.sigmf-data")), 0);
    fade_recorder *recorder = start(NULL, true);
    const fade_block b = some_block(FADE_CU8, 1, 10);
    fade_error err;
    ck_assert_int_eq(fade_recorder_write(recorder, &b, &err), FADE_ERR_IO);
    ck_assert_has(err.message, "out.sigmf-data: the disk is full");
    fade_recorder_finish(recorder, NULL);
}
END_TEST

START_TEST(a_failed_write_leaves_whole_blocks)
{
    struct rlimit before;
    getrlimit(RLIMIT_FSIZE, &before);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){100001, before.rlim_max});
    fade_recorder *recorder = start(NULL, false);
    fade_block b = some_block(FADE_CF32, 1, 5000);
    while (fade_recorder_write(recorder, &b, NULL) == FADE_OK) {
        b.sample_index += b.n_samples;
    }
    fade_recorder_finish(recorder, NULL);
    setrlimit(RLIMIT_FSIZE, &before);
    const replay *r = replay_file(scratch_path("out"));
    ck_assert_uint_eq(r->n_samples, 10000);
    ck_assert_str_eq(r->warnings, "");
}
END_TEST

/* Every block is a gap, so the process spends its time on the metadata. */
START_TEST(the_pair_survives_kill)
{
    const char *path = scratch_path("out");
    const uint64_t n_sure = 1 + 97 * (uint64_t)_i;
    int ready[2];
    ck_assert_int_eq(pipe(ready), 0);
    const pid_t child = fork();
    if (child == 0) {
        fade_recorder *recorder = fade_recorder_create(path, NULL, false, NULL);
        fade_block b = some_block(FADE_CI16, 2, 10);
        for (uint64_t i = 1; i < REPLAY_BLOCKS; i++, b.sample_index += 20) {
            if (fade_recorder_write(recorder, &b, NULL) != FADE_OK ||
                (i == n_sure && write(ready[1], "", 1) != 1)) {
                _exit(1);
            }
        }
        pause();
    }
    char byte;
    close(ready[1]);
    ck_assert_int_eq(read(ready[0], &byte, 1), 1);
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
    const replay *r = replay_file(path);
    ck_assert_played(r);
    ck_assert_uint_ge(r->n_blocks, n_sure);
    ck_assert_uint_eq(r->blocks[r->n_blocks - 1].sample_index, 20 * (r->n_blocks - 1));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("recording_writer");
    TCase *all = tcase_create("all");
    tcase_add_loop_test(all, replay_equals_the_stream, FADE_CF32, FADE_CU8 + 1);
    tcase_add_test(all, blocks_that_follow_on_make_one_capture);
    tcase_add_loop_test(all, nothing_is_overwritten_unasked, 0, 2);
    tcase_add_test(all, a_full_disk_is_named);
    tcase_add_test(all, a_failed_write_leaves_whole_blocks);
    tcase_add_loop_test(all, the_pair_survives_kill, 0, 6);
    suite_add_tcase(suite, all);
    return suite;
}
