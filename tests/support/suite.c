#include "suite.h"

#include <fadescope/base.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static char root[] = "/tmp/fadescope-test-XXXXXX";
static fade_arena paths;

const char *scratch_path(const char *name)
{
    char path[512];
    snprintf(path, sizeof path, "%s/%d", root, (int)getpid());
    mkdir(path, 0700);
    snprintf(path, sizeof path, "%s/%d/%s", root, (int)getpid(), name);
    return fade_arena_text(&paths, path);
}

const char *scratch_file(const char *name, const void *bytes, size_t size)
{
    const char *path = scratch_path(name);
    FILE *file = fopen(path, "wb");
    ck_assert_ptr_nonnull(file);
    ck_assert_uint_eq(fwrite(bytes, 1, size, file), size);
    fclose(file);
    return path;
}

bool use_simd(fade_simd level)
{
    static const char *const names[SIMD_LEVELS] = {"portable", "AVX2", "AVX-512"};
    fade_simd_limit(level);
    if (fade_simd_level() != level) {
        fprintf(stderr, "SKIPPED: %s needs %s\n", tcase_name(), names[level]);
    }
    return fade_simd_level() == level;
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *walk)
{
    (void)info, (void)kind, (void)walk;
    return remove(path);
}

int main(void)
{
    if (!mkdtemp(root)) {
        perror(root);
        return 1;
    }
    SRunner *runner = srunner_create(test_suite());
    srunner_run_all(runner, CK_ENV);
    const int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    return failed != 0;
}
