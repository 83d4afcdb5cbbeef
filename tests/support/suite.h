/* Each test program defines its suite; main() runs it. */
#ifndef TESTS_SUITE_H
#define TESTS_SUITE_H

#include <check.h>

Suite *test_suite(void);

/* A path in a folder that is this test's own and is removed after the run. Never freed. */
const char *scratch_path(const char *name);
/* Writes `size` bytes to scratch_path(name), and returns that path. */
const char *scratch_file(const char *name, const void *bytes, size_t size);

#endif
