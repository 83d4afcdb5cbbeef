#include "bench/bench.h"
#include "commands.h"
#include "process.h"

#include <errno.h>
#include <fadescope/simd.h>
#include <ftw.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const struct {
    const char *name, *title;
    fade_status (*run)(const bench *b, fade_error *err);
} groups[] = {
    {"link", "4 x 30.72 MS/s of ci16 over TCP loopback, for each second", bench_link},
    {"lte", "LTE 20 MHz, 2 ports x 4 antennas, ci16, EVA 70 Hz, SNR 20 dB, for each subframe",
     bench_lte},
    {"diffuse", "The same cell on an exponential profile of 500 ns at 100 Hz", bench_diffuse},
    {"nr", "NR, 30.72 MS/s of ci16, one antenna: analyze with sparse", bench_nr},
    {"detectors", "Detectors, for each frame", bench_detectors},
    {"music", "Covariance and MUSIC on 5 x 2^20 samples", bench_music},
    {"wifi", "Wi-Fi, 20 MS/s of ci16, half busy, SNR 30 dB: sparse, one thread", bench_wifi},
    {"scale", "Ten times the size, against the usual one", bench_scale},
};

void bench_row(const char *name, double cpu_s, double ratio, const char *of, double limit)
{
    char time[24] = "", relative[40] = "", target[40] = "";
    if (!isnan(cpu_s)) {
        snprintf(time, sizeof time, "%.0f us", cpu_s * 1e6);
    }
    if (!isnan(ratio)) {
        snprintf(relative, sizeof relative, "%6.2f", ratio);
    }
    if (!isnan(limit)) {
        snprintf(target, sizeof target, "at most %g%s", limit, ratio > limit ? ": MISSED" : "");
    }
    printf("  %-40s %10s %6s %-12s %s\n", name, time, relative, of, target);
    fflush(stdout);
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *walk)
{
    (void)info, (void)kind, (void)walk;
    return remove(path);
}

static fade_status choose(const char *only, bool *chosen, fade_error *err)
{
    for (size_t i = 0; !only && i < FADE_COUNT(groups); i++) {
        chosen[i] = true;
    }
    for (const char *at = only; at && *at; at += strcspn(at, ","), at += *at == ',') {
        size_t i = 0;
        while (i < FADE_COUNT(groups) && (strlen(groups[i].name) != strcspn(at, ",") ||
                                          strncmp(at, groups[i].name, strcspn(at, ",")) != 0)) {
            i++;
        }
        if (i == FADE_COUNT(groups)) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "--only takes link, lte, detectors, music and scale");
        }
        chosen[i] = true;
    }
    return FADE_OK;
}

exit_status run_bench(const arguments *args)
{
    static const char *const levels[] = {"portable", "AVX2", "AVX-512"};
    bench b;
    fade_error err = {0};
    bool chosen[FADE_COUNT(groups)] = {false};
    const char *base = getenv("TMPDIR");
    snprintf(b.folder, sizeof b.folder, "%.200s/fadescope-XXXXXX", base && *base ? base : "/tmp");
    if (choose(args->only, chosen, &err) != FADE_OK) {
        return fail(&err);
    }
    if (!mkdtemp(b.folder)) {
        say("cannot make %s: %s", b.folder, strerror(errno));
        return EXIT_FAILED;
    }
    printf("fadescope %s, %s kernels. CPU times; the FFT floor is 56 transforms of 2048 points.\n",
           fade_version(), levels[fade_simd_level()]);
    fade_status status = FADE_OK;
    for (size_t i = 0; i < FADE_COUNT(groups) && status == FADE_OK && !stop_requested(); i++) {
        if (chosen[i]) {
            printf("\n%s\n", groups[i].title);
            fflush(stdout);
            status = groups[i].run(&b, &err);
        }
    }
    nftw(b.folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    return status == FADE_OK ? EXIT_DONE : fail(&err);
}
