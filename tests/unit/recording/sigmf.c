#include "replay.h"

#include <archive.h>
#include <archive_entry.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define CU8 "'core:datatype': 'cu8', 'core:sample_rate': 1e6"

/* Writes a.sigmf-meta, and `size` counting bytes as its data. */
static const char *pair(const char *global, const char *captures, size_t size)
{
    scratch_file("a.sigmf-data", counting(), size);
    return scratch_json("a.sigmf-meta", "{'global': {%s}, 'captures': [%s]}", global, captures);
}

/* Each holds the sample -1 + 0.5j, as little-endian bytes. */
static const struct {
    const char *name;
    size_t size;
    const char *bytes;
    fade_sample_type type;
} datatypes[] = {
    {"cf32", 4, "\0\0\x80\xBF\0\0\0\x3F", FADE_CF32},
    {"cf64", 8, "\0\0\0\0\0\0\xF0\xBF\0\0\0\0\0\0\xE0\x3F", FADE_CF32},
    {"ci32", 4, "\0\0\0\x80\0\0\0\x40", FADE_CF32},
    {"cu32", 4, "\0\0\0\0\0\0\0\xC0", FADE_CF32},
    {"ci16", 2, "\0\x80\0\x40", FADE_CI16},
    {"cu16", 2, "\0\0\0\xC0", FADE_CI16},
    {"ci8", 1, "\x80\x40", FADE_CI8},
};

START_TEST(every_datatype_in_both_byte_orders)
{
    const size_t size = datatypes[_i / 2].size;
    const bool big = _i % 2;
    uint8_t bytes[3 * 16] = {0};
    for (size_t i = 0; i < 6 * size; i++) {
        bytes[i] = datatypes[_i / 2].bytes[(big ? i ^ (size - 1) : i) % (2 * size)];
    }
    scratch_file("a.sigmf-data", bytes, 6 * size);
    const replay *r = replay_file(
        scratch_json("a.sigmf-meta", "{'global': {'core:datatype': '%s%s', 'core:sample_rate': 8}}",
                     datatypes[_i / 2].name,
                     size == 1 ? ""
                     : big     ? "_be"
                               : "_le"));
    ck_assert_played(r);
    ck_assert_str_eq(r->warnings, "");
    ck_assert_uint_eq(r->n_samples, 3);
    const fade_sample_type type = r->blocks->type;
    ck_assert_int_eq(type, datatypes[_i / 2].type);
    for (size_t i = 0; i < 6; i++) {
        const double value = type == FADE_CF32   ? ((const float *)r->blocks->data)[i]
                             : type == FADE_CI16 ? ((const int16_t *)r->blocks->data)[i] / 32768.0
                                                 : ((const int8_t *)r->blocks->data)[i] / 128.0;
        ck_assert_double_eq(value, i % 2 ? 0.5 : -1);
    }
}
END_TEST

START_TEST(a_long_file_comes_in_blocks_that_follow_on)
{
    const replay *r =
        replay_file(pair(CU8 ", 'core:num_channels': 3",
                         "{'core:datetime': '2020-01-01T01:00:00.5+01:00'}", 2400000));
    ck_assert_played(r);
    ck_assert_uint_eq(r->stream.n_samples, 400000);
    ck_assert_uint_eq(r->n_blocks, 3);
    ck_assert_mem_eq(r->bytes, counting(), 2400000);
    const fade_block *last = &r->blocks[2];
    ck_assert_uint_eq(last->sample_index + last->n_samples, 400000);
    ck_assert_uint_eq(last->flags, 0);
    ck_assert_int_eq(last->time_ns, 1577836800500000000 + 1000 * (int64_t)last->sample_index);
    ck_assert(isnan(last->carrier_hz));
}
END_TEST

START_TEST(any_name_opens_the_pair)
{
    static const char *const names[] = {"a.sigmf-data", "a", "a.", "a.sigmf", "a.sigmf-"};
    pair(CU8, "", 20);
    for (size_t i = 0; i < FADE_COUNT(names); i++) {
        ck_assert_uint_eq(replay_file(scratch_path(names[i]))->n_samples, 10);
    }
    rename(scratch_path("a.sigmf-meta"), scratch_path("a.SIGMF-META"));
    ck_assert_uint_eq(replay_file(scratch_path("a.sigmf-data"))->n_samples, 10);
}
END_TEST

START_TEST(header_and_trailing_bytes_are_skipped)
{
    scratch_json("b.sigmf-meta",
                 "{'global': {" CU8 ", 'core:dataset': 'b.dat', 'core:trailing_bytes': 7}, "
                 "'captures': [{'core:sample_start': 0, 'core:header_bytes': 4}, "
                 "{'core:sample_start': 500, 'core:header_bytes': 4}]}");
    const replay *r = replay_file(scratch_file("b.dat", counting(), 1008 + 200 + 7));
    ck_assert_played(r);
    ck_assert_str_eq(r->warnings, "");
    ck_assert_uint_eq(r->n_samples, 600);
    ck_assert_mem_eq(r->bytes, counting() + 4, 1000);
    ck_assert_mem_eq(r->bytes + 1000, counting() + 1008, 200);
    ck_assert_uint_eq(r->blocks[1].flags, 0);
}
END_TEST

START_TEST(captures_mark_gaps_and_retunes)
{
    const replay *r = replay_file(
        pair(CU8,
             "{'core:sample_start': 0, 'core:frequency': 1e9},"
             "{'core:sample_start': 10, 'core:frequency': 1e9, 'core:global_index': 110},"
             "{'core:sample_start': 20, 'core:frequency': 2e9},"
             "{'core:sample_start': 30, 'core:datetime': '2020-01-01T00:00:00.000Z'},"
             "{'core:sample_start': 40, 'core:datetime': '2020-01-01T00:00:00.000Z'},"
             "{'core:sample_start': 50, 'core:datetime': '2020-01-01T00:00:05.000Z'},"
             "{'core:sample_start': 60, 'spatial:calibration': {'caltype': 'tone'}},"
             "{'core:sample_start': 70},"
             "{'core:sample_start': 80, 'core:global_index': 0}",
             180));
    const uint32_t gap = FADE_BLOCK_GAP;
    const uint32_t flags[] = {0, gap, gap | FADE_BLOCK_RETUNED, 0, 0, gap, gap, gap};
    const uint64_t indices[] = {0, 110, 120, 130, 140, 150, 170, 180};
    ck_assert_played(r);
    ck_assert_uint_eq(r->n_blocks, FADE_COUNT(flags));
    for (size_t i = 0; i < r->n_blocks; i++) {
        ck_assert_uint_eq(r->blocks[i].flags, flags[i]);
        ck_assert_uint_eq(r->blocks[i].sample_index, indices[i]);
    }
    ck_assert_double_eq(r->blocks[2].carrier_hz, 2e9);
    ck_assert(isnan(r->blocks[3].carrier_hz));
    ck_assert_uint_eq(r->stream.n_samples, 80);
    ck_assert_has(r->warnings, "10 samples marked as calibration");
}
END_TEST

START_TEST(an_offset_numbers_the_first_sample)
{
    const replay *r =
        replay_file(pair(CU8 ", 'core:offset': 5000",
                         _i ? "{'core:sample_start': 5000}" : "{'core:sample_start': 0}", 20));
    ck_assert_uint_eq(r->n_samples, 10);
    ck_assert_uint_eq(r->blocks->sample_index, 5000);
}
END_TEST

START_TEST(a_truncated_file_gives_its_whole_samples)
{
    const replay *r = replay_file(pair(CU8 ", 'core:num_channels': 2", "", 43));
    ck_assert_uint_eq(r->n_samples, 10);
    ck_assert_has(r->warnings, "truncated");
    r = replay_file(pair(CU8, "{'core:sample_start': 0}, {'core:sample_start': 99}", 40));
    ck_assert_uint_eq(r->n_samples, 20);
    ck_assert_has(r->warnings, "truncated");
}
END_TEST

START_TEST(options_override_with_a_warning)
{
    const char *path = pair(CU8, "{'core:frequency': 1e9}", 40);
    ck_assert_str_eq(replay_with(path, "cu8", 1e6, 1e9, 1)->warnings, "");
    const replay *r = replay_with(path, "ci16_le", 2e6, 3e9, 2);
    ck_assert_uint_eq(r->n_samples, 5);
    ck_assert(r->blocks->rate_hz == 2e6 && r->blocks->carrier_hz == 3e9);
    static const char *const flags[] = {"--format", "--rate", "--carrier", "--channels"};
    for (size_t i = 0; i < FADE_COUNT(flags); i++) {
        ck_assert_has(r->warnings, flags[i]);
    }
}
END_TEST

START_TEST(rewinding_counts_on_and_marks_a_gap)
{
    fade_recording *r = fade_recording_open(pair(CU8, "{'core:global_index': 7}", 20), NULL, NULL);
    for (uint64_t pass = 0; pass < 3; pass++) {
        fade_block block;
        ck_assert_int_eq(fade_recording_read(r, &block, NULL), FADE_OK);
        ck_assert_uint_eq(block.sample_index, 7 + 10 * pass);
        ck_assert_uint_eq(block.flags, pass ? FADE_BLOCK_GAP : 0);
        ck_assert_mem_eq(block.data, counting(), 20);
        ck_assert_int_eq(fade_recording_read(r, &block, NULL), FADE_END);
        ck_assert_int_eq(fade_recording_rewind(r, NULL), FADE_OK);
    }
    fade_recording_close(r);
}
END_TEST

START_TEST(spatial_axes_become_ours)
{
    /* One antenna ahead, and one to the left; upside down, left is right. */
    char captures[256];
    snprintf(captures, sizeof captures,
             "{'spatial:aperture_bearing': {'azimuth': 30}, 'spatial:aperture_rotation': %d, "
             "'spatial:element_geometry': [{'point': [2, 0, 0]}, {'point': [0, 3, 0]}]}",
             180 * _i);
    const replay *r = replay_file(pair(CU8 ", 'core:num_channels': 2", captures, 40));
    ck_assert_str_eq(r->warnings, "");
    ck_assert(r->positions_m[0].x == 0 && r->positions_m[0].y == 2);
    ck_assert(r->positions_m[1].x == (_i ? 3 : -3) && r->positions_m[1].y == 0);
    ck_assert_double_eq(r->stream.heading_deg, 30);
}
END_TEST

static const char *const collection_files[] = {"all.sigmf-collection", "p.sigmf-data",
                                               "p.sigmf-meta", "q.sigmf-meta", "q.sigmf-data"};

/* Lists the array's element 1 before its element 0, in different byte orders. */
static const char *collection(const char *second_rate)
{
    scratch_file("p.sigmf-data", counting(), 300000);
    scratch_file("q.sigmf-data", counting() + 1, 300000);
    scratch_json("p.sigmf-meta",
                 "{'global': {'core:datatype': 'ci16_le', 'core:sample_rate': 1e6, "
                 "'spatial:channel_index': 1}, 'captures': [{'spatial:phase_offset': 40}]}");
    scratch_json("q.sigmf-meta",
                 "{'global': {'core:datatype': 'ci16_be', 'core:sample_rate': %s, "
                 "'spatial:channel_index': 0}}",
                 second_rate);
    return scratch_json("all.sigmf-collection",
                        "{'collection': {'core:streams': [{'name': 'p'}, ['q', 'hash']], "
                        "'spatial:element_geometry': [{'point': [0, 1, 0]}, {'point': [0, -1, "
                        "0]}]}}");
}

static void check_collection(const replay *r)
{
    ck_assert_played(r);
    ck_assert_str_eq(r->warnings, "");
    ck_assert(r->stream.n_channels == 2 && r->n_samples == 75000);
    const uint16_t *got = r->blocks->data;
    size_t n_wrong = 0;
    for (size_t i = 0; i < 150000; i++) {
        const uint8_t *b = counting() + 2 * i;
        n_wrong += got[i / 2 * 4 + i % 2] != (b[0] | b[1] << 8);
        n_wrong += got[i / 2 * 4 + i % 2 + 2] != (b[1] << 8 | b[2]);
    }
    ck_assert_uint_eq(n_wrong, 0);
    ck_assert(r->positions_m[0].x == 1 && r->positions_m[1].x == -1);
    ck_assert(r->phase_offsets_deg[0] == 40 && r->phase_offsets_deg[1] == 0);
}

START_TEST(a_collection_is_one_stream)
{
    check_collection(replay_file(collection("1e6")));
    check_collection(replay_file(scratch_path("all")));
    ck_assert_has(replay_file(collection("2e6"))->err.message, "different sample rates");
}
END_TEST

static const char *const archive_names[] = {"x.sigmf", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip"};

static const char *pack(size_t kind, const char *const *files, size_t n_files)
{
    static char bytes[300000];
    const char *path = scratch_path(archive_names[kind]);
    struct archive *a = archive_write_new();
    archive_write_set_format(a,
                             kind == 3 ? ARCHIVE_FORMAT_ZIP : ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE);
    archive_write_add_filter(a, kind == 1   ? ARCHIVE_FILTER_GZIP
                                : kind == 2 ? ARCHIVE_FILTER_XZ
                                            : ARCHIVE_FILTER_NONE);
    ck_assert_int_eq(archive_write_open_filename(a, path), ARCHIVE_OK);
    for (size_t i = 0; i < n_files; i++) {
        FILE *file = fopen(scratch_path(files[i]), "rb");
        const size_t size = fread(bytes, 1, sizeof bytes, file);
        fclose(file);
        char name[64];
        snprintf(name, sizeof name, "%c/%s", files[i][0], files[i]);
        struct archive_entry *entry = archive_entry_new();
        archive_entry_set_pathname(entry, name);
        archive_entry_set_mode(entry, S_IFREG | 0644);
        archive_entry_set_size(entry, (la_int64_t)size);
        archive_write_header(a, entry);
        archive_write_data(a, bytes, size);
        archive_entry_free(entry);
    }
    ck_assert_int_eq(archive_write_free(a), ARCHIVE_OK);
    return path;
}

START_TEST(archives_are_streamed_and_rewound)
{
    collection("1e6");
    const char *path = pack(_i, collection_files, FADE_COUNT(collection_files));
    check_collection(replay_file(path));
    fade_recording *r = fade_recording_open(path, NULL, NULL);
    for (size_t pass = 0; pass < 2; pass++) {
        fade_block block;
        ck_assert_int_eq(fade_recording_read(r, &block, NULL), FADE_OK);
        ck_assert_int_eq(((const uint16_t *)block.data)[1], 0x0302);
        ck_assert_int_eq(fade_recording_rewind(r, NULL), FADE_OK);
    }
    fade_recording_close(r);
}
END_TEST

START_TEST(one_of_several_recordings_is_named)
{
    collection("1e6");
    const char *path = pack(0, collection_files + 1, 4);
    ck_assert_has(replay_file(path)->err.message, "x.sigmf/NAME; it holds p, q");
    ck_assert_uint_eq(replay_file(scratch_path("x.sigmf/q"))->n_samples, 75000);
}
END_TEST

START_TEST(a_truncated_archive_gives_what_is_there)
{
    collection("1e6");
    const char *path = pack(0, collection_files + 3, 2);
    ck_assert_int_eq(truncate(path, 100001), 0);
    const replay *r = replay_file(path);
    ck_assert_played(r);
    ck_assert_has(r->warnings, "truncated");
    /* The headers and the metadata take a few blocks of 512 bytes. */
    ck_assert(r->n_bytes > 95000 && r->n_bytes < 100000);
}
END_TEST

START_TEST(metadata_in_any_encoding_and_spelling)
{
    static const char text[] =
        "{\r\n\"Global\": {\"Core:DataType\": \" CU8 \", \"core:author\": "
        "\"M\xFCller\",\r\n\"core:sample_rate\": \"30.72M\", "
        "\"core:num_channels\": \"2\"}, \"CAPTURES\": [{\"core:sample_start\""
        ": 0.0, \"core:frequency\": \"1.8 GHz\"}]}\r\n";
    /* Latin-1, then UTF-16 and UTF-32 in both byte orders, with and without a mark. */
    const size_t width = _i == 0 ? 1 : _i <= 4 ? 2 : 4;
    const bool big = _i % 2, marked = _i > 0 && (_i - 1) % 4 < 2;
    uint8_t bytes[4 * sizeof text];
    size_t size = 0;
    for (size_t i = marked ? 0 : 1; i < sizeof text; i++) {
        const uint32_t point = i == 0 ? 0xFEFF : (uint8_t)text[i - 1];
        for (size_t b = 0; b < width; b++) {
            bytes[size++] = (uint8_t)(point >> 8 * (big ? width - 1 - b : b));
        }
    }
    scratch_file("a.sigmf-data", counting(), 40);
    const replay *r = replay_file(scratch_file("a.sigmf-meta", bytes, size));
    ck_assert_played(r);
    ck_assert(r->n_samples == 10 && r->blocks->type == FADE_CU8);
    ck_assert(r->blocks->rate_hz == 30.72e6 && r->blocks->carrier_hz == 1.8e9);
    r = replay_file(
        scratch_json("a.sigmf-meta", "\xEF\xBB\xBF{'global': {" CU8 ", 'core:hw': 'x\\u0000'}}"));
    ck_assert_played(r);
}
END_TEST

static const struct {
    const char *global, *captures, *says;
} refusals[] = {
    {"'core:datatype': 'cu8'", "", "--rate (key sample_rate_hz)"},
    {"'core:sample_rate': 1e6", "", "--format (key format)"},
    {"'core:datatype': 'rf32_le'", "", "real-valued"},
    {"'core:datatype': 'ci12_le'", "", "no SigMF datatype"},
    {"'core:datatype': 'cu8', 'core:sample_rate': '1,920'", "", "core:sample_rate is \"1,920\""},
    {"'core:datatype': 'cu8', 'core:sample_rate': -5", "", "sample rate is -5"},
    {CU8 ", 'core:sample_rate': 2e6", "", "duplicate"},
    {CU8 ", 'Core:Sample_Rate': 2e6", "", "differ only in letter case"},
    {CU8 ",", "", "line 1"},
    {CU8 ", 'core:num_channels': 257", "", "to 256"},
    {CU8 ", 'core:num_channels': 0", "", "core:num_channels is 0"},
    {CU8 ", 'core:dataset': '../b'", "", "same folder"},
    {CU8 ", 'core:dataset': 'gone.dat'", "", "gone.dat: cannot open"},
    {CU8 ", 'core:dataset': 'gone.dat', 'core:metadata_only': true", "", "metadata_only"},
    {CU8 ", 'core:trailing_bytes': 99", "", "no samples"},
    {CU8 ", 'core:extensions': [{'name': 'zz', 'optional': false}]", "", "extension \"zz\""},
    {CU8, "{'core:sample_start': 5}, {'core:sample_start': 4}", "captures[1]: core:sample_start"},
    {CU8, "{'core:sample_start': 0.5}", "whole number"},
    {CU8, "{'spatial:element_geometry': [{'point': [1, 2]}]}", "[x, y, z]"},
    {CU8, "{'spatial:element_geometry': []}", "too few"},
};

START_TEST(bad_metadata_is_refused_with_its_cause)
{
    const replay *r = replay_file(pair(refusals[_i].global, refusals[_i].captures, 40));
    ck_assert_int_gt(r->status, FADE_END);
    ck_assert_has(r->err.message, "a.sigmf-meta");
    ck_assert_has(r->err.message, refusals[_i].says);
}
END_TEST

START_TEST(limits_are_refused)
{
    static char text[2100000];
    const char *path = scratch_file("a.sigmf-meta", memset(text, '[', 65), 65);
    ck_assert_has(replay_file(path)->err.message, "limit of 64 levels");
    for (size_t i = 1; i < sizeof text; i++) {
        text[i] = i % 2 ? '0' : ',';
    }
    scratch_file("a.sigmf-meta", text, sizeof text);
    ck_assert_has(replay_file(path)->err.message, "limit of 1000000 values");
    ck_assert_int_eq(truncate(path, (32 << 20) + 1), 0);
    ck_assert_has(replay_file(path)->err.message, "limit of 32 MiB");
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("recording_sigmf");
    TCase *all = tcase_create("all");
    tcase_add_loop_test(all, every_datatype_in_both_byte_orders, 0, 2 * FADE_COUNT(datatypes));
    tcase_add_test(all, a_long_file_comes_in_blocks_that_follow_on);
    tcase_add_test(all, any_name_opens_the_pair);
    tcase_add_test(all, header_and_trailing_bytes_are_skipped);
    tcase_add_test(all, captures_mark_gaps_and_retunes);
    tcase_add_loop_test(all, an_offset_numbers_the_first_sample, 0, 2);
    tcase_add_test(all, a_truncated_file_gives_its_whole_samples);
    tcase_add_test(all, options_override_with_a_warning);
    tcase_add_test(all, rewinding_counts_on_and_marks_a_gap);
    tcase_add_loop_test(all, spatial_axes_become_ours, 0, 2);
    tcase_add_test(all, a_collection_is_one_stream);
    tcase_add_loop_test(all, archives_are_streamed_and_rewound, 0, FADE_COUNT(archive_names));
    tcase_add_test(all, one_of_several_recordings_is_named);
    tcase_add_test(all, a_truncated_archive_gives_what_is_there);
    tcase_add_loop_test(all, metadata_in_any_encoding_and_spelling, 0, 9);
    tcase_add_loop_test(all, bad_metadata_is_refused_with_its_cause, 0, FADE_COUNT(refusals));
    tcase_add_test(all, limits_are_refused);
    suite_add_tcase(suite, all);
    return suite;
}
