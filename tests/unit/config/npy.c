/* Arrays larger than the reader's buffer. tests/e2e/test_config.py compares with NumPy itself. */
#include "suite.h"

#include <fadescope/npy.h>
#include <stdio.h>

/* 5.6 MB, of which the reader holds 4 at a time. */
enum { ENTRIES = 7001, ROWS = 4, COLUMNS = 25, ITEMS = ROWS * COLUMNS };

static fade_cf value_at(size_t entry, size_t item)
{
    return CMPLXF((float)entry, (float)item);
}

static void write_in_c_order(const char *path)
{
    fade_npy_writer *w =
        fade_npy_create(path, FADE_NPY_COMPLEX64, (size_t[]){ROWS, COLUMNS}, 2, NULL);
    ck_assert_ptr_nonnull(w);
    for (size_t entry = 0; entry < ENTRIES; entry++) {
        fade_cf values[ITEMS];
        for (size_t item = 0; item < ITEMS; item++) {
            values[item] = value_at(entry, item);
        }
        fade_npy_append(w, values, NULL);
    }
    ck_assert_int_eq(fade_npy_finish(w, NULL), FADE_OK);
}

static void write_in_fortran_order(const char *path)
{
    FILE *file = fopen(path, "wb");
    ck_assert_ptr_nonnull(file);
    fwrite("\x93NUMPY\x01\x00\x76\x00", 10, 1, file);
    fprintf(file, "%-117s\n", "{'descr': '=c8', 'fortran_order': True, 'shape': (7001, 4, 25), }");
    for (size_t i = 0; i < (size_t)ENTRIES * ITEMS; i++) {
        const fade_cf value =
            value_at(i % ENTRIES, i / ENTRIES % ROWS * COLUMNS + i / ENTRIES / ROWS);
        fwrite(&value, sizeof value, 1, file);
    }
    fclose(file);
}

START_TEST(every_value_is_in_its_place)
{
    const char *path = scratch_path("a.npy");
    (_i ? write_in_fortran_order : write_in_c_order)(path);
    fade_error err = {0};
    fade_npy_reader *r = fade_npy_open(path, &err);
    ck_assert_msg(r != NULL, "%s", err.message);
    size_t n_dims = 0, wrong = 0;
    const size_t *shape = fade_npy_shape(r, &n_dims);
    ck_assert(n_dims == 3 && shape[0] == ENTRIES && shape[1] == ROWS && shape[2] == COLUMNS);
    fade_cf values[ITEMS];
    /* Twice round, so that it also goes back. */
    for (size_t i = 0; i < (size_t)2 * ENTRIES; i++) {
        wrong += fade_npy_read(r, i % ENTRIES, 1, values, NULL) != FADE_OK;
        for (size_t item = 0; item < ITEMS; item++) {
            wrong += values[item] != value_at(i % ENTRIES, item);
        }
    }
    ck_assert_uint_eq(wrong, 0);
    ck_assert_int_eq(fade_npy_read(r, ENTRIES, 1, values, NULL), FADE_ERR_RANGE);
    fade_npy_close(r);
}
END_TEST

START_TEST(a_full_disk_is_reported)
{
    fade_error err = {0};
    fade_npy_writer *w = fade_npy_create("/dev/full", FADE_NPY_FLOAT32, NULL, 0, &err);
    ck_assert(!w || fade_npy_finish(w, &err) != FADE_OK);
    ck_assert_int_eq(err.code, FADE_ERR_IO);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("npy");
    TCase *tests = tcase_create("npy");
    tcase_add_loop_test(tests, every_value_is_in_its_place, 0, 2);
    tcase_add_test(tests, a_full_disk_is_reported);
    suite_add_tcase(suite, tests);
    return suite;
}
