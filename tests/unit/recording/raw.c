#include "replay.h"
#include "rig.h"

#include <stdio.h>
#include <unistd.h>

static const struct {
    const char *format;
    fade_sample_type type;
    double full_scale;
} tools[] = {{"rtl_sdr", FADE_CU8, 0}, {"RTL-SDR", FADE_CU8, 0},     {"hackrf", FADE_CI8, 0},
             {"uhd", FADE_CI16, 0},    {"bladeRF", FADE_CI16, 2048}, {"gqrx", FADE_CF32, 0},
             {"cf32", FADE_CF32, 0},   {"sc16", FADE_CI16, 0}};

START_TEST(a_tool_names_the_format)
{
    const char *path = scratch_file("x.bin", counting(), 64);
    const replay *r = replay_with(path, tools[_i].format, 2e6, 1e9, 2);
    ck_assert_played(r);
    ck_assert_str_eq(r->warnings, "");
    ck_assert(r->blocks->type == tools[_i].type && r->blocks->full_scale == tools[_i].full_scale);
    ck_assert(r->blocks->n_channels == 2 && r->blocks->rate_hz == 2e6 && r->n_bytes == 64);
    ck_assert_mem_eq(r->bytes, counting(), 64);
}
END_TEST

START_TEST(what_is_not_said_is_asked_for)
{
    const char *path = scratch_file("x.bin", counting(), 64);
    const replay *r = replay_file(path);
    ck_assert_int_eq(r->status, FADE_ERR_RANGE);
    ck_assert_has(r->err.message, "--format (key format)");
    r = replay_with(path, "rtl_sdr", NAN, NAN, 0);
    ck_assert_int_eq(r->status, FADE_ERR_RANGE);
    ck_assert_has(r->err.message, "--rate (key sample_rate_hz); rtl_sdr uses 2.048e6");
    ck_assert_has(replay_with(path, "rtl", 1e6, NAN, 0)->err.message, "must be rtl_sdr");
    ck_assert_has(replay_with(path, "cu8", 0, NAN, 0)->err.message, "--rate");
    ck_assert_has(replay_with(path, "cu8", 1e6, -1, 0)->err.message, "--carrier");
    ck_assert_has(replay_with(path, "cu8", 1e6, NAN, 257)->err.message, "--channels");
    path = scratch_file("lone.sigmf-data", counting(), 64);
    ck_assert_has(replay_file(path)->err.message, "lone.sigmf-meta is missing");
    ck_assert_played(replay_with(path, "cu8", 1e6, NAN, 0));
}
END_TEST

START_TEST(other_things_are_named)
{
    ck_assert_has(replay_file(scratch_file("k.bin", "\x5A\xB9\xF7\x2B", 4))->err.message,
                  "Heimdall");
    ck_assert_has(replay_file(scratch_file("n.bin", "\x93NUMPY", 6))->err.message, "csi");
    ck_assert_has(replay_file(scratch_file("w.wav", "ID3", 3))->err.message, "RIFF");
    ck_assert_has(replay_file(scratch_path(""))->err.message, "folder");
    ck_assert_has(replay_file(scratch_path("gone"))->err.message, "No such file");
    ck_assert_has(replay_with(scratch_file("e", "", 0), "cu8", 1e6, NAN, 0)->err.message,
                  "no samples");
}
END_TEST

START_TEST(names_say_what_they_can)
{
    const replay *r =
        replay_file(scratch_file("gqrx_20200101_000001_739000000_1920000_fc.raw", counting(), 64));
    ck_assert_played(r);
    ck_assert(r->blocks->type == FADE_CF32 && r->blocks->time_ns == 1577836801000000000);
    ck_assert(r->blocks->rate_hz == 1.92e6 && r->blocks->carrier_hz == 739e6);
    r = replay_with(scratch_file("x.cs8", counting(), 64), NULL, 1e6, NAN, 0);
    ck_assert_int_eq(r->blocks->type, FADE_CI8);
    ck_assert_has(r->warnings, "after its ending");
}
END_TEST

START_TEST(uhd_files_are_joined)
{
    scratch_file("u_ch0.dat", "AAaaBBbbCCcc", 12);
    scratch_file("u_ch1.dat", "XXxxYYyy", 8);
    static const char *const names[] = {"u_ch0.dat", "u_ch1.dat", "u.dat"};
    for (size_t i = 0; i < FADE_COUNT(names); i++) {
        const replay *r = replay_with(scratch_path(names[i]), "uhd", 1e6, NAN, 0);
        ck_assert(r->n_samples == 2 && r->stream.n_channels == 2);
        ck_assert_mem_eq(r->bytes, "AAaaXXxxBBbbYYyy", 16);
        ck_assert_has(r->warnings, "as 2 channels");
        ck_assert_has(r->warnings, "truncated");
    }
    const char *path = scratch_path("u_ch1.dat");
    ck_assert_mem_eq(replay_with(path, "uhd", 1e6, NAN, 1)->bytes, "XXxxYYyy", 8);
    ck_assert_has(replay_with(path, "uhd", 1e6, NAN, 3)->err.message, "hold 2 channels");
}
END_TEST

START_TEST(bladerf_csv)
{
    static const int16_t want[] = {1, -2, 2047, -2048, 5, 6, 7, 8};
    const char *path = scratch_json("x.csv", "\xEF\xBB\xBF"
                                             "1, -2, 2047, -2048\r\n\r\n5;6;7;8\n9, -");
    const replay *r = replay_with(path, "bladerf", 1e6, NAN, 0);
    ck_assert_played(r);
    ck_assert(r->n_samples == 2 && r->stream.n_channels == 2 && r->blocks->full_scale == 2048);
    ck_assert_mem_eq(r->bytes, want, sizeof want);
    ck_assert_has(r->warnings, "truncated");
    static const char *const bad[][2] = {{"1,2\n3,0.5\n", "line 2 has \"0.5\""},
                                         {"1,2\n3\n4,5\n", "line 2 has 1 numbers"},
                                         {"1,2,3\n", "columns is 3"},
                                         {"1,40000\n", "16 bits"}};
    for (size_t i = 0; i < FADE_COUNT(bad); i++) {
        r = replay_with(scratch_json("x.csv", "%s", bad[i][0]), "bladerf", 1e6, NAN, 0);
        ck_assert_has(r->err.message, bad[i][1]);
    }
}
END_TEST

START_TEST(a_long_csv_loses_no_line)
{
    FILE *file = fopen(scratch_path("x.csv"), "w");
    for (int i = 0; i < 30000; i++) {
        fprintf(file, "%d, %d\n", i, -i);
    }
    fclose(file);
    const replay *r = replay_with(scratch_path("x.csv"), "bladerf", 1e6, NAN, 0);
    const int16_t *got = r->blocks->data;
    int n_right = 0;
    for (int i = 0; i < (int)r->n_samples; i++) {
        n_right += got[2 * i] == i && got[2 * i + 1] == -i;
    }
    ck_assert_int_eq(n_right, 30000);
}
END_TEST

typedef struct {
    uint8_t bytes[512];
    size_t size;
} wav;

static void put(wav *w, uint64_t value, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        w->bytes[w->size++] = i < 8 ? (uint8_t)(value >> 8 * i) : 0;
    }
}

static void put_bytes(wav *w, const void *bytes, size_t size)
{
    memcpy(w->bytes + w->size, bytes, size);
    w->size += size;
}

static void put_chunk(wav *w, const char *id, uint32_t size)
{
    put_bytes(w, id, 4);
    put(w, size, 4);
}

/* Up to the data chunk, with a chunk of odd length on the way. A `long_size` makes it RF64. */
static wav header(unsigned code, unsigned bits, unsigned n_audio, uint64_t long_size)
{
    wav w = {0};
    put_chunk(&w, long_size ? "RF64" : "RIFF", 0);
    put_bytes(&w, "WAVE", 4);
    if (long_size) {
        put_chunk(&w, "ds64", 28);
        put(&w, 0, 8);
        put(&w, long_size, 20);
    }
    put_chunk(&w, "JUNK", 3);
    put(&w, 0, 4);
    const bool extensible = bits == 24;
    put_chunk(&w, "fmt ", extensible ? 40 : 16);
    put(&w, extensible ? 0xFFFE : code, 2);
    put(&w, n_audio, 2);
    put(&w, 2000000, 8);
    put(&w, n_audio * bits / 8, 2);
    put(&w, bits, extensible ? 10 : 2);
    put(&w, code, extensible ? 16 : 0);
    return w;
}

static wav with_data(wav w, uint32_t declared, size_t present)
{
    put_chunk(&w, "data", declared);
    put_bytes(&w, counting(), present);
    return w;
}

static const replay *replay_wav(const char *name, wav w)
{
    return replay_file(scratch_file(name, w.bytes, w.size));
}

START_TEST(wav_sample_kinds)
{
    static const float floats[] = {-1, 0.5f};
    static const struct {
        unsigned code, bits;
        const void *stored, *want;
        fade_sample_type type;
    } kinds[] = {{1, 8, "\0\xC0", "\x80\x40", FADE_CI8},
                 {1, 16, "\0\x80\0\x40", "\0\x80\0\x40", FADE_CI16},
                 {1, 24, "\0\0\x80\0\0\x40", floats, FADE_CF32},
                 {1, 32, "\0\0\0\x80\0\0\0\x40", floats, FADE_CF32},
                 {3, 32, floats, floats, FADE_CF32}};
    wav w = with_data(header(kinds[_i].code, kinds[_i].bits, 4, 0), kinds[_i].bits / 2, 0);
    put_bytes(&w, kinds[_i].stored, kinds[_i].bits / 4);
    put_bytes(&w, kinds[_i].stored, kinds[_i].bits / 4);
    const replay *r = replay_wav("x.wav", w);
    ck_assert_played(r);
    ck_assert(r->n_samples == 1 && r->stream.n_channels == 2 && r->blocks->rate_hz == 2e6);
    ck_assert_int_eq(r->blocks->type, kinds[_i].type);
    ck_assert_mem_eq(r->bytes, kinds[_i].want, r->n_bytes / 2);
    ck_assert_mem_eq(r->bytes + r->n_bytes / 2, kinds[_i].want, r->n_bytes / 2);
}
END_TEST

START_TEST(wav_lengths)
{
    const replay *r = replay_wav("x.wav", with_data(header(1, 16, 2, 40), UINT32_MAX, 60));
    ck_assert_uint_eq(r->n_samples, 10);
    r = replay_wav("x.wav", with_data(header(1, 16, 2, 0), 0, 60));
    ck_assert_uint_eq(r->n_samples, 15);
    ck_assert_has(r->warnings, "not finished");
    r = replay_wav("x.wav", with_data(header(1, 16, 2, 0), 400, 60));
    ck_assert_uint_eq(r->n_samples, 15);
    ck_assert_has(r->warnings, "truncated");

    /* A size that has wrapped, in a file with a hole. */
    const wav w = with_data(header(1, 16, 2, 0), 40, 40);
    const char *path = scratch_file("x.wav", w.bytes, w.size);
    ck_assert_int_eq(truncate(path, (off_t)w.size + (INT64_C(1) << 32)), 0);
    fade_recording *recording = fade_recording_open(path, NULL, NULL);
    fade_stream stream;
    fade_recording_describe(recording, &stream);
    ck_assert_uint_eq(stream.n_samples, 10 + (1 << 30));
    fade_recording_close(recording);
}
END_TEST

START_TEST(wav_carriers)
{
    static const char *const names[] = {"baseband_739000000Hz_10-00-00_01-01-2020.wav",
                                        "SDRSharp_20200101_100000Z_739000kHz_IQ.wav",
                                        "SDRuno_20200101_100000Z_739000kHz.wav",
                                        "HackRF_20200101_100000Z_739000kHz_IQ.wav"};
    wav w = with_data(header(1, 16, 2, 0), 40, 40);
    for (size_t i = 0; i < FADE_COUNT(names); i++) {
        ck_assert_double_eq(replay_wav(names[i], w)->blocks->carrier_hz, 739e6);
    }
    ck_assert(isnan(replay_wav("tone_1000Hz.wav", w)->blocks->carrier_hz));

    static const uint16_t start[8] = {2020, 1, 3, 1, 0, 0, 1, 250};
    put_chunk(&w, "auxi", 164);
    put_bytes(&w, start, sizeof start);
    put(&w, 0, 16);
    put(&w, 739000123, 132);
    const replay *r = replay_wav(names[2], w);
    ck_assert(r->n_samples == 10 && r->blocks->carrier_hz == 739000123);
    ck_assert_int_eq(r->blocks->time_ns, 1577836801250000000);
    ck_assert_double_eq(replay_wav("SDRuno_5800000kHz.wav", w)->blocks->carrier_hz, 5.8e9);
}
END_TEST

START_TEST(bad_wavs)
{
    const wav good = with_data(header(1, 16, 2, 0), 40, 40);
    ck_assert_has(replay_wav("SDRSharp_1Hz_AF.wav", good)->err.message, "audio");
    ck_assert_has(replay_wav("x.wav", header(1, 16, 2, 0))->err.message, "no data chunk");
    ck_assert_has(replay_wav("x.wav", header(1, 16, 1, 0))->err.message, "two per antenna");
    ck_assert_has(replay_wav("x.wav", header(7, 8, 2, 0))->err.message, "format 7");
}
END_TEST

/* Returns the end to write to. */
static int pipe_into_stdin(void)
{
    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    dup2(ends[0], STDIN_FILENO);
    close(ends[0]);
    return ends[1];
}

START_TEST(a_pipe_may_pause_inside_a_sample)
{
    const int out = pipe_into_stdin();
    const fade_recording_options options = {sizeof options, "ci16_le", 1e6, NAN, 0, NULL};
    fade_recording *r = fade_recording_open("-", &options, NULL);
    fade_block block;
    ck_assert_int_eq(fade_recording_read(r, &block, NULL), FADE_AGAIN);
    ck_assert_int_eq(write(out, "AAaaB", 5), 5);
    ck_assert_int_eq(fade_recording_read(r, &block, NULL), FADE_OK);
    ck_assert(block.n_samples == 1 && memcmp(block.data, "AAaa", 4) == 0);
    ck_assert_int_eq(write(out, "Bbb", 3), 3);
    close(out);
    ck_assert_int_eq(fade_recording_read(r, &block, NULL), FADE_OK);
    ck_assert(block.sample_index == 1 && block.n_samples == 1 &&
              memcmp(block.data, "BBbb", 4) == 0);
    ck_assert_int_eq(fade_recording_read(r, &block, NULL), FADE_END);
    ck_assert_int_eq(fade_recording_rewind(r, NULL), FADE_ERR_UNSUPPORTED);
    fade_recording_close(r);
}
END_TEST

START_TEST(a_wav_comes_through_a_pipe)
{
    const int out = pipe_into_stdin();
    const wav w = with_data(header(1, 16, 2, 0), UINT32_MAX, 42);
    ck_assert_int_eq(write(out, w.bytes, w.size), w.size);
    close(out);
    const replay *r = replay_file("-");
    ck_assert(r->stream.live && r->n_samples == 10);
    ck_assert_mem_eq(r->bytes, counting(), 40);
    ck_assert_has(r->warnings, "standard input is truncated");
}
END_TEST

START_TEST(the_plugin_loops_with_a_gap)
{
    char yaml[512];
    snprintf(yaml, sizeof yaml,
             "{capture: {source: {plugin: file, path: '%s', loop: %s, format: bladerf, "
             "sample_rate_hz: 2M, carrier_hz: 1e9, channels: 2}}}",
             _i ? scratch_json("x.csv", "1,2,3,4\n5,6,7,8\n") : scratch_file("x", counting(), 16),
             _i ? "true" : "false");
    rig *r = rig_source(yaml, NULL);
    for (uint64_t pass = 0; pass < 3; pass++) {
        fade_block b = {.struct_size = sizeof b};
        const fade_status status = rig_plugin(r)->read(rig_state(r), &b, NULL);
        ck_assert_int_eq(status, _i || pass == 0 ? FADE_OK : FADE_END);
        if (status == FADE_OK) {
            ck_assert(b.n_samples == 2 && b.n_channels == 2 && b.sample_index == 2 * pass);
            ck_assert(b.rate_hz == 2e6 && b.carrier_hz == 1e9 && b.full_scale == 2048);
            ck_assert_uint_eq(b.flags, pass ? FADE_BLOCK_GAP : 0);
        }
    }
    rig_destroy(r);
}
END_TEST

START_TEST(the_plugin_refuses_to_loop_a_pipe)
{
    close(pipe_into_stdin());
    fade_error err = {0};
    ck_assert_ptr_null(rig_source("{capture: {source: {plugin: file, path: '-', loop: true, "
                                  "format: cu8, sample_rate_hz: 2M}}}",
                                  &err));
    ck_assert_has(err.message, "loop: standard input is a pipe");
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("recording_raw");
    TCase *all = tcase_create("all");
    tcase_add_loop_test(all, a_tool_names_the_format, 0, FADE_COUNT(tools));
    tcase_add_test(all, what_is_not_said_is_asked_for);
    tcase_add_test(all, other_things_are_named);
    tcase_add_test(all, names_say_what_they_can);
    tcase_add_test(all, uhd_files_are_joined);
    tcase_add_test(all, bladerf_csv);
    tcase_add_test(all, a_long_csv_loses_no_line);
    tcase_add_loop_test(all, wav_sample_kinds, 0, 5);
    tcase_add_test(all, wav_lengths);
    tcase_add_test(all, wav_carriers);
    tcase_add_test(all, bad_wavs);
    tcase_add_test(all, a_pipe_may_pause_inside_a_sample);
    tcase_add_test(all, a_wav_comes_through_a_pipe);
    tcase_add_loop_test(all, the_plugin_loops_with_a_gap, 0, 2);
    tcase_add_test(all, the_plugin_refuses_to_loop_a_pipe);
    suite_add_tcase(suite, all);
    return suite;
}
