/* Each test program defines its suite; main() runs it. */
#ifndef TESTS_SUITE_H
#define TESTS_SUITE_H

#include <check.h>
#include <fadescope/simd.h>

Suite *test_suite(void);

/* A path in a folder that is this test's own and is removed after the run. Never freed. */
const char *scratch_path(const char *name);
/* Writes `size` bytes to scratch_path(name), and returns that path. */
const char *scratch_file(const char *name, const void *bytes, size_t size);

enum { SIMD_LEVELS = FADE_SIMD_AVX512 + 1 };

/* Runs the kernels of exactly this instruction set from now on. If the processor lacks it, prints
 * that the test is skipped and returns false; the test must then return. */
bool use_simd(fade_simd level);

#endif
