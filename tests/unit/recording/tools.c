/* The files of SDRangel, rtl_433, URH and PortaPack; places and seeking. */
#include "replay.h"
#include "rig.h"

#include <fadescope/text.h>
#include <stdio.h>
#include <stdlib.h>
#include <zlib.h>

enum { GAP = FADE_BLOCK_GAP };

static void put_number(uint8_t *bytes, uint64_t value, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        bytes[i] = (uint8_t)(value >> 8 * i);
    }
}

static const char *sdriq(const char *name, uint32_t bits, uint64_t stamp, uint32_t damage)
{
    uint8_t bytes[32 + 8] = {0};
    put_number(bytes, 2400000, 4);
    put_number(bytes + 4, 5800000000, 8);
    put_number(bytes + 12, stamp, 8);
    put_number(bytes + 20, bits, 4);
    put_number(bytes + 28, crc32(0, bytes, 28) ^ damage, 4);
    put_number(bytes + 32, (uint32_t)-0x800000, 4);
    put_number(bytes + 36, 0x400000, 4);
    return scratch_file(name, bytes, sizeof bytes);
}

START_TEST(sdriq_gives_all_that_its_header_says)
{
    const replay *r = replay_file(sdriq("a.sdriq", 24, 1700000000123, 0));
    ck_assert_played(r);
    const fade_block *b = r->blocks;
    ck_assert(b->rate_hz == 2.4e6 && b->carrier_hz == 5.8e9 && b->time_ns == 1700000000123000000);
    ck_assert(b->n_samples == 1 && b->full_scale == 1 &&
              *(const fade_cf *)b->data == CMPLXF(-1.0f, 0.5f));
    r = replay_file(sdriq("renamed.bin", 16, 1700000000, 0));
    ck_assert(r->n_samples == 2 && b->type == FADE_CI16 && b->time_ns == 1700000000000000000);
    ck_assert_has(replay_file(sdriq("a.sdriq", 24, 0, 1))->err.message, "CRC");
    ck_assert_has(replay_file(sdriq("a.sdriq", 12, 0, 0))->err.message, "12 bits");
    ck_assert_has(replay_file(scratch_file("a.sdriq", "abc", 3))->err.message, "truncated");
}
END_TEST

START_TEST(sdrangels_sigmf_has_24_bits_and_a_rate_in_each_capture)
{
    const int32_t values[] = {0x400000, -0x800000, 0, 0, 0, 0};
    scratch_file("a.sigmf-data", values, sizeof values);
    const replay *r = replay_file(scratch_json(
        "a.sigmf-meta",
        "{'global': {'core:datatype': 'ci32_le', 'core:sample_rate': 0, 'sdrangel:rx_bits': 24}, "
        "'captures': [{'sdrangel:sample_rate': 1000}, {'core:sample_start': 1, "
        "'sdrangel:sample_rate': 4000}]}"));
    ck_assert_played(r);
    ck_assert(*(const fade_cf *)r->bytes == CMPLXF(0.5f, -1.0f) && r->blocks[0].full_scale == 1);
    ck_assert(r->blocks[0].rate_hz == 1000 && r->blocks[1].rate_hz == 4000 &&
              r->blocks[1].flags == GAP);
}
END_TEST

START_TEST(a_bare_nan_is_unknown_and_real_pairs_are_i_and_q)
{
    scratch_file("NaN\".bin", counting(), 16);
    const replay *r = replay_file(scratch_json(
        "a.sigmf-meta",
        "{'global': {'core:dataset': 'NaN\\'.bin', 'core:datatype': 'ri16_le', "
        "'core:num_channels': %d, "
        "'core:sample_rate': 1e6, 'x': [-Infinity, nan]}, 'captures': [{'core:frequency': NaN}]}",
        2 + 2 * _i));
    ck_assert_played(r);
    ck_assert(r->blocks->type == FADE_CI16 && r->stream.n_channels == 1U + _i &&
              isnan(r->blocks->carrier_hz));
    ck_assert(r->n_bytes == 16 && memcmp(r->bytes, counting(), 16) == 0);
    ck_assert_has(r->warnings, "as I and Q");
}
END_TEST

static const struct {
    const char *name;
    fade_sample_type type;
    double carrier_hz, rate_hz; /* a rate of 0: it must be asked for */
} names[] = {
    {"g001_433.92M_250k.cu8", FADE_CU8, 433.92e6, 250e3},
    {"g12_868M_1024k.cs16", FADE_CI16, 868e6, 1024e3},
    {"cell_806MHz_1.92Msps.cf32", FADE_CF32, 806e6, 1.92e6},
    {"RTL-SDR-20240101_120000-433_920MHz-2_048MSps-1MHz.complex16s", FADE_CI8, 433.92e6, 2.048e6},
    {"HackRF-2_450GHz-250KSps.complex16u", FADE_CU8, 2.45e9, 250e3},
    {"USRP-868,3MHz-1MSps.complex", FADE_CF32, 868.3e6, 1e6},
    {"cut_433_92MHz_2Msps.complex32s", FADE_CI16, 0, 0},
    {"lte_20MHz_15.36Msps.complex32u", FADE_CI16, 0, 0},
    {"walk_5k.C8", FADE_CI8, 0, 0}};

START_TEST(a_name_gives_what_it_says_for_certain)
{
    const char *path = scratch_file(names[_i].name, counting(), 16);
    const replay *r = replay_file(path);
    if (names[_i].rate_hz == 0) {
        ck_assert_has(r->err.message, "--rate");
    } else {
        ck_assert_played(r);
        ck_assert(r->blocks->rate_hz == names[_i].rate_hz &&
                  r->blocks->carrier_hz == names[_i].carrier_hz);
    }
    r = replay_with(path, NULL, 5e6, NAN, 0);
    ck_assert(r->blocks->type == names[_i].type && r->blocks->rate_hz == 5e6);
}
END_TEST

static fade_recording_info info_of(const fade_recording *r)
{
    fade_recording_info info = {.struct_size = sizeof info};
    fade_recording_get_info(r, &info);
    return info;
}

START_TEST(a_portapacks_note_gives_the_rate_carrier_and_place)
{
    const char *path = scratch_file("BBD_0001.C16", counting(), 16);
    ck_assert_has(replay_file(path)->err.message, "--rate");
    static const char note[] = "\xEF\xBB\xBF"
                               "center_frequency=433920000\r\nSample_Rate = 500000\r\n"
                               "latitude=-33.5\r\nlongitude=18.25\r\nsatinuse=7";
    scratch_file("BBD_0001.TXT", note, strlen(note));
    fade_recording *r = fade_recording_open(path, NULL, NULL);
    const fade_recording_info info = info_of(r);
    ck_assert(info.rate_hz == 5e5 && info.carrier_hz == 433.92e6 && info.n_samples == 4);
    ck_assert(info.latitude_deg == -33.5 && info.longitude_deg == 18.25);
    fade_recording_close(r);
    scratch_json("BBD_0001.TXT", "sample_rate=500,000");
    ck_assert_has(replay_file(path)->err.message, "BBD_0001.TXT: sample_rate must be");
    scratch_file("BBD_0001.TXT", counting(), 5000);
    ck_assert_has(replay_file(path)->err.message, "limit");
}
END_TEST

/* 1 s at one place, 0.5 s of calibration, and after a gap 2 s at another. */
static const char *journey(void)
{
    scratch_file("a.sigmf-data", counting(), 2 * 35000);
    return scratch_json(
        "a.sigmf-meta",
        "{'global': {'core:datatype': 'cu8', 'core:sample_rate': 1e4, 'core:geolocation': "
        "{'type': 'Point', 'coordinates': [10, 50, 3]}}, 'captures': ["
        "{'core:datetime': '2023-11-14T22:13:20Z'}, {'core:sample_start': 10000, "
        "'spatial:calibration': {}}, "
        "{'core:sample_start': 15000, 'core:global_index': 90000, 'core:geolocation': "
        "{'coordinates': [-170, -20]}}]}");
}

START_TEST(seeks_among_the_samples_that_are_played)
{
    fade_recording *r = fade_recording_open(journey(), NULL, NULL);
    fade_recording_info info = info_of(r);
    ck_assert(info.seekable && info.n_samples == 30000 && info.duration_s == 3 &&
              info.position_s == 0);
    ck_assert(info.start_time_ns == 1700000000000000000 && info.latitude_deg == 50 &&
              info.longitude_deg == 10);

    fade_block b;
    ck_assert_int_eq(fade_recording_seek_time(r, 1.25, NULL), FADE_OK);
    info = info_of(r);
    ck_assert(info.next_sample == 12500 && info.position_s == 1.25 && info.longitude_deg == -170);
    ck_assert_int_eq(fade_recording_read(r, &b, NULL), FADE_OK);
    ck_assert(b.sample_index == 92500 && b.flags == 0 && b.n_samples == 17500);
    ck_assert_mem_eq(b.data, counting() + 2 * 17500, 100);

    ck_assert_int_eq(fade_recording_seek(r, 5000, NULL), FADE_OK);
    ck_assert_int_eq(fade_recording_read(r, &b, NULL), FADE_OK);
    ck_assert(b.sample_index == 110000 && b.flags == GAP && b.time_ns == 1700000000500000000);
    ck_assert_mem_eq(b.data, counting() + 2 * 5000, 100);

    ck_assert_int_eq(fade_recording_seek(r, 30001, NULL), FADE_ERR_RANGE);
    ck_assert_int_eq(fade_recording_seek_time(r, 3.1, NULL), FADE_ERR_RANGE);
    ck_assert_int_eq(fade_recording_seek_time(r, NAN, NULL), FADE_ERR_RANGE);
    ck_assert_int_eq(fade_recording_seek_time(r, 3, NULL), FADE_OK);
    ck_assert_int_eq(fade_recording_read(r, &b, NULL), FADE_END);
    fade_recording_close(r);
}
END_TEST

static fade_status control(rig *r, const char *key, double value)
{
    return rig_plugin(r)->control(rig_state(r), key, value, NULL);
}

/* Reads until the source has nothing, and returns the count of samples. */
static size_t drain(rig *r, fade_block *first)
{
    size_t n = 0;
    for (fade_block b = {0}; rig_plugin(r)->read(rig_state(r), &b, NULL) == FADE_OK;
         n += b.n_samples) {
        *first = n ? *first : b;
        ck_assert(b.sample_index == first->sample_index + n && (n == 0 || b.flags == 0));
    }
    return n;
}

START_TEST(the_file_source_pauses_steps_and_seeks)
{
    char yaml[512];
    snprintf(yaml, sizeof yaml, "{capture: {source: {plugin: file, path: '%s'}}}", journey());
    rig *r = rig_source(yaml, NULL);
    const fade_playback *playback = rig_plugin(r)->extension(FADE_PLAYBACK_ID);
    fade_recording_info info = {.struct_size = sizeof info};
    fade_block first = {0};
    ck_assert(!control(r, "paused", 1) && drain(r, &first) == 0);
    ck_assert(!control(r, "step_s", 0.5) && drain(r, &first) == 5000 &&
              playback->paused(rig_state(r)));
    playback->info(rig_state(r), &info);
    ck_assert(info.position_s == 0.5 && info.next_sample == 5000);

    ck_assert(!control(r, "position_s", 2) && !control(r, "paused", 0) &&
              drain(r, &first) == 10000);
    ck_assert(first.sample_index == 5000 && first.flags == GAP);
    ck_assert(!control(r, "position_s", -5) && !control(r, "step_s", 1e-4) &&
              drain(r, &first) == 1);
    ck_assert(first.time_ns == 1700000000000000000 && first.sample_index == 15000);

    ck_assert(!control(r, "speed", 4) && playback->speed(rig_state(r)) == 4);
    ck_assert_int_eq(control(r, "speed", 0), FADE_ERR_RANGE);
    ck_assert_int_eq(control(r, "position_s", NAN), FADE_ERR_RANGE);
    ck_assert_int_eq(control(r, "carrier_hz", 1e9), FADE_ERR_UNSUPPORTED);
    rig_destroy(r);
}
END_TEST

START_TEST(no_recorder_replaces_what_is_being_read)
{
    const char *meta = journey();
    fade_recording *r = fade_recording_open(meta, NULL, NULL);
    ck_assert(fade_recording_in_use(meta) && fade_recording_in_use(scratch_path("a.sigmf-data")));
    fade_error err = {0};
    ck_assert_ptr_null(fade_recorder_create(meta, NULL, true, &err));
    ck_assert_has(err.message, "no output may replace an input");
    fade_recording_close(r);
    ck_assert(!fade_recording_in_use(meta) && replay_file(meta)->n_samples == 30000);
}
END_TEST

START_TEST(text_is_the_same_in_every_encoding)
{
    static const struct {
        const char *bytes;
        size_t size;
    } forms[] = {{"a\xC2\xB5", 3},
                 {"a\xB5", 2},
                 {"\xFF\xFE"
                  "a\0\xB5\0",
                  6},
                 {"\0a\0\xB5", 4},
                 {"a\0\0\0\xB5\0\0\0", 8},
                 {"\0\0\xFE\xFF\0\0\0a\0\0\0\xB5", 12}};
    size_t length = 0;
    char *text = fade_text_to_utf8((const uint8_t *)forms[_i].bytes, forms[_i].size,
                                   FADE_CODE_PAGE_UNKNOWN, &length);
    ck_assert_str_eq(text, "a\xC2\xB5");
    free(text);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("recording_tools");
    TCase *c = tcase_create("all");
    tcase_add_test(c, sdriq_gives_all_that_its_header_says);
    tcase_add_test(c, sdrangels_sigmf_has_24_bits_and_a_rate_in_each_capture);
    tcase_add_loop_test(c, a_bare_nan_is_unknown_and_real_pairs_are_i_and_q, 0, 2);
    tcase_add_loop_test(c, a_name_gives_what_it_says_for_certain, 0, FADE_COUNT(names));
    tcase_add_test(c, a_portapacks_note_gives_the_rate_carrier_and_place);
    tcase_add_test(c, seeks_among_the_samples_that_are_played);
    tcase_add_test(c, the_file_source_pauses_steps_and_seeks);
    tcase_add_test(c, no_recorder_replaces_what_is_being_read);
    tcase_add_loop_test(c, text_is_the_same_in_every_encoding, 0, 6);
    suite_add_tcase(suite, c);
    return suite;
}
