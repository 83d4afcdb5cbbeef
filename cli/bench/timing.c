/* How the benchmarks measure. */
#include "bench.h"
#include "process.h"

#include "system/clock.h"

#include <fadescope/dsp.h>
#include <fcntl.h>
#include <fftw3.h>
#include <malloc.h>
#include <math.h>
#include <spawn.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

double fft_floor_s(void)
{
    enum { SIZE = 2048, TRANSFORMS = 56, REPEATS = 21 };
    static _Alignas(64) fade_cf in[TRANSFORMS * SIZE], out[TRANSFORMS * SIZE];
    static fftwf_plan plan;
    if (!plan) {
        plan = fftwf_plan_many_dft(1, &(int){SIZE}, TRANSFORMS, in, NULL, 1, SIZE, out, NULL, 1,
                                   SIZE, FFTW_FORWARD, FFTW_MEASURE);
        /* Or our own plans would profit from the measuring, which they do not in real use. */
        fftwf_forget_wisdom();
        fade_ramp(in, FADE_COUNT(in), 0, 0.1234);
    }
    double times_s[REPEATS];
    for (size_t i = 0; i < REPEATS; i++) {
        const double began_s = thread_cpu_s();
        fftwf_execute(plan);
        times_s[i] = thread_cpu_s() - began_s;
    }
    return fade_median(times_s, REPEATS);
}

typedef struct {
    timed_run *run;
    const settings *config;
} watcher;

static void take_result(void *user, const result *r)
{
    const watcher *w = user;
    if (w->run->inspect && r->frame && r->frame->frame.index >= w->run->warm_up) {
        w->run->inspect(w->run->user, w->config, r);
    }
}

static void add_times(timed_run *run, receiver *r, double weight)
{
    plugin_status stages[MAX_PLUGINS];
    run->front_s += weight * receiver_state(r)->front_cpu_s;
    for (size_t i = 0, n = pipeline_status(receiver_pipeline(r), 0, stages); i < n; i++) {
        run->stage_s[i] += weight * stages[i].total_cpu_s;
    }
}

/* The floor is taken now and then along the way, since a shared machine's speed drifts. */
static fade_status play(timed_run *run, feed *input, receiver *r, fade_error *err)
{
    enum { FLOORS = 9 };
    double floors_s[FLOORS];
    size_t n_floors = 0;
    uint64_t first = 0, frames = 0;
    fade_status status = FADE_OK;
    while (status == FADE_OK && (!first || frames < first + run->frames) && !stop_requested()) {
        fade_block block;
        status = feed_read(input, &block, NULL, err);
        status = status == FADE_OK ? receiver_push(r, &block, NULL, err) : status;
        frames = pipeline_frames(receiver_pipeline(r));
        if (!first && frames >= run->warm_up) {
            first = frames;
            add_times(run, r, -1);
        }
        if (first && n_floors < FLOORS && (frames - first) * FLOORS >= n_floors * run->frames) {
            floors_s[n_floors++] = fft_floor_s();
        }
    }
    if (status > FADE_END || frames <= first || !first || pipeline_failures(receiver_pipeline(r))) {
        return status > FADE_END ? status
                                 : fade_error_set(err, FADE_ERR_IO, "the benchmark was cut short");
    }
    add_times(run, r, 1);
    run->front_s /= (double)(frames - first);
    for (size_t i = 0; i < MAX_PLUGINS; i++) {
        run->stage_s[i] /= (double)(frames - first);
    }
    run->period_s = pipeline_scene(receiver_pipeline(r), 0)->layout.frame_period_s;
    run->floor_s = fade_median(floors_s, n_floors);
    return FADE_OK;
}

fade_status bench_time(timed_run *run, fade_error *err)
{
    static const arguments plain = {.rate_hz = NAN, .carrier_hz = NAN, .channels = NAN};
    settings *config = settings_load(
        &(settings_request){.text = run->config, .flags = LOAD_SOURCE | LOAD_PLUGINS}, err);
    feed *input = !config          ? NULL
                  : run->recording ? feed_from_file(&plain, run->recording, err)
                                   : feed_from_source(config, NULL, err);
    watcher w = {run, config};
    receiver *r =
        input
            ? receiver_create(config, RUN_INLINE,
                              &(sink){.user = &w, .result = take_result, .parts = FADE_HAS_CHANNEL},
                              err)
            : NULL;
    if (r) {
        receiver_time_front(r);
    }
    const fade_status status = r ? play(run, input, r, err) : FADE_ERR_RANGE;
    receiver_destroy(r);
    feed_close(input);
    settings_release(config);
    return status;
}

fade_status bench_spawn(const char *const *argv, char *output, size_t size, double *cpu_s,
                        double *peak_bytes, fade_error *err)
{
    posix_spawn_file_actions_t actions;
    struct rusage usage = {0};
    pid_t child = 0;
    int status = -1;
    FILE *kept = tmpfile();
    if (!kept) {
        return fade_error_set(err, FADE_ERR_IO, "cannot make a temporary file");
    }
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, fileno(kept), STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, fileno(kept), STDERR_FILENO);
    /* A child starts from its parent's peak memory, unless that is reset. */
    const int peak = open("/proc/self/clear_refs", O_WRONLY | O_CLOEXEC);
    if (peak >= 0) {
        malloc_trim(0);
        dprintf(peak, "5");
        close(peak);
    }
    if (posix_spawnp(&child, argv[0], &actions, NULL, (char *const *)argv, environ) == 0) {
        wait4(child, &status, 0, &usage);
    }
    posix_spawn_file_actions_destroy(&actions);
    rewind(kept);
    output[fread(output, 1, size - 1, kept)] = '\0';
    fclose(kept);
    *cpu_s = (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
             (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) * 1e-6;
    *peak_bytes = (double)usage.ru_maxrss * 1024;
    return status == 0
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_IO, "%s %s failed: %s", argv[0], argv[1], output);
}

fade_status bench_record(const bench *b, const char *config, const char *seconds, char path[512],
                         fade_error *err)
{
    char yaml[512], output[300];
    double cpu_s = 0, peak_bytes = 0;
    snprintf(yaml, sizeof yaml, "%s/bench.yaml", b->folder);
    snprintf(path, 512, "%s/bench.sigmf-meta", b->folder);
    FILE *file = fopen(yaml, "we");
    if (file) {
        fputs(config, file);
        fclose(file);
    }
    const char *const argv[] = {program_path(), "record", path,      "-c", yaml,
                                "--seconds",    seconds,  "--force", NULL};
    return bench_spawn(argv, output, sizeof output, &cpu_s, &peak_bytes, err);
}
