#include "heimdall.h"
#include "rig.h"
#include "suite.h"

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum { N = HEIMDALL_LENGTH, GAP = FADE_BLOCK_GAP, RETUNED = FADE_BLOCK_GAP | FADE_BLOCK_RETUNED };

static rig *open_source(const char *settings, fade_error *err)
{
    char yaml[1024];
    snprintf(yaml, sizeof yaml, "{capture: {source: {plugin: kraken, %s}}}", settings);
    return rig_source(yaml, err);
}

static rig *open_path(const char *path, const char *more, fade_error *err)
{
    char settings[768];
    snprintf(settings, sizeof settings, "path: '%s'%s", path, more);
    return open_source(settings, err);
}

static const char *save(const char *name, buffer *b)
{
    const char *path = scratch_file(name, b->bytes, b->size);
    free(b->bytes);
    *b = (buffer){0};
    return path;
}

static fade_status read_once(rig *r, fade_block *block, fade_error *err)
{
    *block = (fade_block){.struct_size = sizeof *block};
    return rig_plugin(r)->read(rig_state(r), block, err);
}

static fade_status next(rig *r, fade_block *block, fade_error *err)
{
    fade_status status = FADE_AGAIN;
    while (status == FADE_AGAIN) {
        status = read_once(r, block, err);
    }
    return status;
}

/* Reads a block, and checks its place, its flags and that it counts up from `value`. */
static fade_block expect_block(rig *r, uint64_t sample_index, size_t value, uint32_t flags)
{
    fade_block block;
    fade_error err = {0};
    ck_assert_msg(next(r, &block, &err) == FADE_OK, "%s", err.message);
    ck_assert_uint_eq(block.sample_index, sample_index);
    ck_assert_uint_eq(block.flags, flags);
    ck_assert(block.type == FADE_CF32 && block.n_channels == 5);
    const fade_cf *x = block.data;
    size_t wrong = 0;
    for (size_t t = 0; t < block.n_samples; t++) {
        for (size_t channel = 0; channel < 5; channel++) {
            wrong += x[5 * t + channel] != CMPLXF((float)(value + t), (float)channel);
        }
    }
    ck_assert_uint_eq(wrong, 0);
    return block;
}

static void expect_end(rig *r)
{
    fade_block block;
    ck_assert_int_eq(next(r, &block, NULL), FADE_END);
    rig_destroy(r);
}

static void expect_words(const char *text, const char *words)
{
    ck_assert_msg(strstr(text, words), "\"%s\" lacks \"%s\"", text, words);
}

START_TEST(a_long_frame_comes_in_blocks_without_its_padding)
{
    buffer b = {0};
    heimdall_put(heimdall_frame(&b, 0, 48000), 104, 4);
    heimdall_zeros(&b, 262144);
    rig *r = open_path(save("a.iqf", &b), "", NULL);
    fade_stream stream = {.struct_size = sizeof stream};
    rig_plugin(r)->describe(rig_state(r), &stream);
    ck_assert(!stream.live && stream.n_channels == 5 && stream.n_samples == 48000);
    size_t done = 0;
    while (done < 48000) {
        const fade_block block = expect_block(r, done, done, FADE_BLOCK_OVERDRIVE);
        ck_assert(block.rate_hz == HEIMDALL_RATE_HZ && block.carrier_hz == HEIMDALL_CARRIER_HZ);
        ck_assert_int_eq(block.time_ns - HEIMDALL_EPOCH_MS * 1000000,
                         llround((double)done * 1e9 / HEIMDALL_RATE_HZ));
        done += block.n_samples;
    }
    ck_assert_uint_eq(done, 48000);
    ck_assert_int_eq(rig_plugin(r)->control(rig_state(r), "gain_db", 1, NULL),
                     FADE_ERR_UNSUPPORTED);
    ck_assert_str_eq(rig_warnings(r), "");
    expect_end(r);
}
END_TEST

START_TEST(skips_what_is_not_from_the_antennas_and_counts_it)
{
    /* Ramp, calibration and trigger frames, each loss of sync, and the noise source. */
    static const uint32_t edits[][2] = {{4, 2}, {4, 3}, {4, 4}, {236, 0}, {240, 0}, {248, 1}};
    buffer b = {0};
    heimdall_frame(&b, 0, N);
    heimdall_put(heimdall_frame(&b, 1, 100), edits[_i][0], edits[_i][1]);
    heimdall_put(heimdall_frame(&b, 2, 0), 4, 1);
    heimdall_frame(&b, 4, N);
    rig *r = open_path(save("a.iqf", &b), "", NULL);
    expect_block(r, 0, 0, 0);
    /* 100 samples were seen and skipped; the lost frame stands for a whole one, and the dummy for
     * none. */
    expect_block(r, 2 * N + 100, 4 * N, GAP);
    expect_words(rig_warnings(r), "skipping");
    expect_end(r);
}
END_TEST

START_TEST(dummy_frames_are_no_loss)
{
    const uint32_t pause_ms = _i ? 500 : 0;
    buffer b = {0};
    heimdall_frame(&b, 0, N);
    for (uint32_t index = 1; index <= 5; index++) {
        heimdall_put(heimdall_frame(&b, index, 0), 4, 1);
    }
    heimdall_put(heimdall_frame(&b, 6, N), 72, (uint32_t)(HEIMDALL_EPOCH_MS + 2 + pause_ms));
    rig *r = open_path(save("a.iqf", &b), "", NULL);
    expect_block(r, 0, 0, 0);
    const fade_block after = expect_block(r, N, 6 * N, pause_ms ? GAP : 0);
    ck_assert_int_eq(after.time_ns, (HEIMDALL_EPOCH_MS + 1 + pause_ms) * 1000000);
    ck_assert_str_eq(rig_warnings(r), "");
    expect_end(r);
}
END_TEST

START_TEST(marks_retunes_gains_and_restarts)
{
    buffer b = {0};
    heimdall_frame(&b, 7, N);
    heimdall_put(heimdall_frame(&b, 8, N), 40, 868000000);
    heimdall_frame(&b, 9, N);
    heimdall_put(heimdall_frame(&b, 10, N), 112, 125);
    heimdall_put(heimdall_frame(&b, 0, N), 72, (uint32_t)(HEIMDALL_EPOCH_MS + 112));
    rig *r = open_path(save("a.iqf", &b), "", NULL);
    expect_block(r, 0, 7 * N, 0);
    ck_assert_double_eq(expect_block(r, N, 8 * N, RETUNED).carrier_hz, 868e6);
    expect_block(r, 2 * N, 9 * N, RETUNED);
    expect_block(r, 3 * N, 10 * N, GAP);
    expect_block(r, (111 - 7) * N, 0, RETUNED); /* a frame lasts 1 ms */
    expect_end(r);
}
END_TEST

START_TEST(the_frame_counter_may_wrap)
{
    buffer b = {0};
    heimdall_put(heimdall_frame(&b, 0, N), 84, UINT32_MAX);
    heimdall_put(heimdall_frame(&b, 1, N), 84, 0);
    rig *r = open_path(save("a.iqf", &b), "", NULL);
    expect_block(r, 0, 0, 0);
    expect_block(r, N, N, 0);
    expect_end(r);
}
END_TEST

START_TEST(a_folder_plays_in_order_past_damage_and_loops)
{
    const char *folder = scratch_path("run");
    ck_assert_int_eq(mkdir(folder, 0700), 0);
    buffer b = {0};
    for (uint32_t index = 8; index <= 12; index++) {
        char name[32];
        snprintf(name, sizeof name, "run/f_%u.iqf", index);
        heimdall_frame(&b, index, N)[0] ^= index == 11;
        b.size -= index == 10;
        save(name, &b);
    }
    scratch_file("run/notes.txt", "x", 1);
    rig *r = open_path(folder, ", loop: true", NULL);
    for (size_t pass = 0; pass < 2; pass++) {
        expect_block(r, 5 * pass * N, 8 * N, pass ? GAP : 0);
        expect_block(r, (5 * pass + 1) * N, 9 * N, 0);
        expect_block(r, (5 * pass + 4) * N, 12 * N, GAP);
    }
    expect_words(rig_warnings(r), "f_10.iqf: it is truncated");
    expect_words(rig_warnings(r), "f_11.iqf: not a Heimdall frame");
    rig_destroy(r);
}
END_TEST

START_TEST(a_bad_header_is_refused_by_name)
{
    static const struct {
        uint32_t offset, value;
        const char *words;
    } cases[] = {{0, 1, "sync word"},         {1020, 6, "version 6"}, {28, 33, "33 channels"},
                 {64, UINT32_MAX, "512 MiB"}, {96, 1, "data type 1"}, {100, 8, "8 bits"},
                 {56, 0, "rate of 0"}};
    buffer b = {0};
    heimdall_put(heimdall_frame(&b, 0, 4), cases[_i].offset, cases[_i].value);
    fade_error err;
    ck_assert_ptr_null(open_path(save("a.iqf", &b), "", &err));
    ck_assert_int_eq(err.code, FADE_ERR_FORMAT);
    expect_words(err.message, cases[_i].words);
}
END_TEST

START_TEST(useless_input_is_an_error)
{
    fade_error err;
    ck_assert_ptr_null(open_source("loop: false", &err));
    expect_words(err.message, "either host");
    ck_assert_ptr_null(open_path(scratch_path("absent.iqf"), "", &err));
    expect_words(err.message, "No such file");
    ck_assert_ptr_null(open_path(scratch_path(""), "", &err));
    expect_words(err.message, "no .iqf file");
    ck_assert_ptr_null(open_path(scratch_file("empty.iqf", "", 0), "", &err));
    expect_words(err.message, "header");

    buffer b = {0};
    heimdall_put(heimdall_frame(&b, 0, 4), 4, 3);
    const char *path = save("calibration.iqf", &b);
    ck_assert_ptr_null(open_path(path, ", gain_db: 3", &err));
    expect_words(err.message, "tune a radio");
    ck_assert_ptr_null(open_path(path, ", loop: true", &err));
    expect_words(err.message, "synchronised");
}
END_TEST

typedef struct {
    int data, control;
    pthread_t thread;
    rig *rig;
} radio;

static radio radio_create(const char *more)
{
    int port = 0, control_port = 0;
    radio k = {.data = heimdall_socket(&port), .control = heimdall_socket(&control_port)};
    char settings[256];
    snprintf(settings, sizeof settings, "host: 127.0.0.1, port: %d, control_port: %d%s", port,
             control_port, more);
    k.rig = open_source(settings, NULL);
    return k;
}

static void radio_start(radio *k, void *(*script)(void *))
{
    ck_assert_int_eq(listen(k->data, 1), 0);
    ck_assert_int_eq(pthread_create(&k->thread, NULL, script, k), 0);
}

static void radio_stop(radio *k)
{
    rig_destroy(k->rig);
    pthread_join(k->thread, NULL);
    close(k->data);
    close(k->control);
}

static void *serve_steadily(void *state)
{
    const int fd = heimdall_accept(((radio *)state)->data);
    buffer b = {0};
    for (uint32_t index = 0; index < 4; index++) {
        heimdall_put(heimdall_frame(&b, index, 40000), 4, index == 2 ? 3 : 0);
        if (index == 0) {
            heimdall_start(fd, &b);
        } else {
            heimdall_answer(fd, "IQDownload", &b);
        }
    }
    heimdall_part(fd);
    return NULL;
}

START_TEST(streams_from_a_server_that_starts_later)
{
    radio k = radio_create("");
    fade_block block;
    ck_assert_int_eq(read_once(k.rig, &block, NULL), FADE_AGAIN);
    expect_words(rig_warnings(k.rig), "out_data_iface_type");
    ck_assert_ptr_null(strstr(strstr(rig_warnings(k.rig), "refused") + 1, "refused"));
    radio_start(&k, serve_steadily);
    for (size_t at = 0; at < 160000; at += at == 80000 ? 40000 : 0) {
        at += expect_block(k.rig, at, at, at == 120000 ? GAP : 0).n_samples;
    }
    radio_stop(&k);
}
END_TEST

/* Each connection gives a frame, then fails in its own way. */
static void *serve_badly(void *state)
{
    enum { CUT, GARBAGE, STALL, WELL };
    for (uint32_t way = CUT; way <= WELL; way++) {
        const int fd = heimdall_accept(((radio *)state)->data);
        buffer b = {0};
        heimdall_frame(&b, 2 * way, N);
        heimdall_start(fd, &b);
        if (way == WELL) {
            heimdall_part(fd);
            break;
        }
        heimdall_put(heimdall_frame(&b, 2 * way + 1, N), 64, way == GARBAGE ? UINT32_MAX : N);
        b.size /= 2;
        heimdall_answer(fd, "IQDownload", &b);
        if (way == CUT) {
            shutdown(fd, SHUT_WR);
        }
        heimdall_finish(fd);
    }
    return NULL;
}

START_TEST(connects_again_after_a_cut_garbage_and_a_stall)
{
    radio k = radio_create(", timeout_s: 0.5");
    radio_start(&k, serve_badly);
    for (size_t index = 0; index <= 6; index += 2) {
        expect_block(k.rig, index * N, index * N, index ? GAP : 0);
    }
    expect_words(rig_warnings(k.rig), "closed");
    expect_words(rig_warnings(k.rig), "the limit is");
    expect_words(rig_warnings(k.rig), "silent for 0.5 s");
    radio_stop(&k);
}
END_TEST

/* Acknowledges one command, and returns the 32 bits at `offset` in it. */
static uint32_t obey(int fd, const char *word, size_t offset)
{
    uint8_t command[128];
    heimdall_expect(fd, word, sizeof command, command);
    const char reply[128] = "FNSD";
    ck_assert_int_eq(send(fd, reply, sizeof reply, MSG_NOSIGNAL), sizeof reply);
    uint32_t value = 0;
    memcpy(&value, command + offset, sizeof value);
    return le32toh(value);
}

/* Three times: takes its orders, then sends a frame at that carrier. Before the third it restarts.
 */
static void *serve_orders(void *state)
{
    const radio *k = state;
    const int data = heimdall_accept(k->data);
    buffer b = {0};
    for (uint32_t round = 0; round < 3; round++) {
        if (round == 2) {
            heimdall_frame(&b, 1, N);
            heimdall_answer(data, "IQDownload", &b);
        }
        const int fd = heimdall_accept(k->control);
        obey(fd, "INIT", 0);
        const uint32_t carrier_hz = obey(fd, "FREQ", 4);
        if (round != 1) {
            ck_assert_uint_eq(obey(fd, "GAIN", 4 + 4 * 4), 197);
        }
        heimdall_finish(fd);
        heimdall_put(heimdall_frame(&b, round, N), 40, carrier_hz);
        if (round == 0) {
            heimdall_start(data, &b);
        } else {
            heimdall_answer(data, "IQDownload", &b);
        }
    }
    heimdall_part(data);
    return NULL;
}

START_TEST(tunes_at_the_start_on_request_and_after_a_restart)
{
    radio k = radio_create(", carrier_hz: 100e6, gain_db: 20");
    fade_block block;
    ck_assert_int_eq(read_once(k.rig, &block, NULL), FADE_AGAIN);
    expect_words(rig_warnings(k.rig), "19.7 dB");
    expect_words(rig_warnings(k.rig), "not set yet");
    ck_assert_int_eq(listen(k.control, 1), 0);
    radio_start(&k, serve_orders);
    ck_assert_double_eq(expect_block(k.rig, 0, 0, 0).carrier_hz, 100e6);

    const fade_plugin *p = rig_plugin(k.rig);
    ck_assert_int_eq(p->control(rig_state(k.rig), "carrier_hz", 2.4e9, NULL), FADE_ERR_RANGE);
    ck_assert_int_eq(p->control(rig_state(k.rig), "gain_db", NAN, NULL), FADE_ERR_RANGE);
    ck_assert_int_eq(p->control(rig_state(k.rig), "port", 1, NULL), FADE_ERR_UNSUPPORTED);
    ck_assert_int_eq(p->control(rig_state(k.rig), "carrier_hz", 868e6, NULL), FADE_OK);
    ck_assert_double_eq(expect_block(k.rig, N, N, RETUNED).carrier_hz, 868e6);
    ck_assert_double_eq(expect_block(k.rig, 2 * N, N, RETUNED).carrier_hz, HEIMDALL_CARRIER_HZ);
    ck_assert_double_eq(expect_block(k.rig, 3 * N, 2 * N, RETUNED).carrier_hz, 868e6);
    radio_stop(&k);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("kraken");
    TCase *c = tcase_create("all");
    tcase_add_test(c, a_long_frame_comes_in_blocks_without_its_padding);
    tcase_add_loop_test(c, skips_what_is_not_from_the_antennas_and_counts_it, 0, 6);
    tcase_add_loop_test(c, dummy_frames_are_no_loss, 0, 2);
    tcase_add_test(c, marks_retunes_gains_and_restarts);
    tcase_add_test(c, the_frame_counter_may_wrap);
    tcase_add_test(c, a_folder_plays_in_order_past_damage_and_loops);
    tcase_add_loop_test(c, a_bad_header_is_refused_by_name, 0, 7);
    tcase_add_test(c, useless_input_is_an_error);
    tcase_add_test(c, streams_from_a_server_that_starts_later);
    tcase_add_test(c, connects_again_after_a_cut_garbage_and_a_stall);
    tcase_add_test(c, tunes_at_the_start_on_request_and_after_a_restart);
    suite_add_tcase(suite, c);
    return suite;
}
