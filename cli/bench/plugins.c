/* The detectors, and MUSIC beside NumPy. */
#include "bench.h"

#include "loader/buffers.h"
#include "system/clock.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>

enum { DETECTIONS = 200 };

/* The host always wants soft bits, so to time them apart the detector is called directly. */
typedef struct {
    fade_arena arena;
    const fade_plugin *plugin;
    fade_context context;
    void *instance;
    fade_detection detection;
    double times_s[2][DETECTIONS];
    size_t count;
} direct_call;

static void detect_both_ways(void *user, const settings *config, const result *r)
{
    direct_call *d = user;
    if (!d->plugin) {
        const plugin_entry *entry = &config->plugins[config->n_plugins - 1];
        d->plugin = &entry->module->plugin;
        d->context = (fade_context){
            .struct_size = sizeof d->context, .layout = r->subject.layout, .every = 1};
        detection_alloc(&d->detection, r->subject.layout, &d->arena);
        d->instance = d->arena.failed ? NULL : d->plugin->create(entry->config, &d->context, NULL);
    }
    /* The first call warms the cache, as in the peer's figure. */
    for (size_t call = 0; d->instance && call < 3; call++) {
        fade_detection out = d->detection;
        out.llr = call == 2 ? out.llr : NULL;
        detection_clear(&out);
        const double began_s = thread_cpu_s();
        d->plugin->detect(d->instance, &r->frame->frame, r->estimate, &out, NULL);
        d->times_s[call == 2][d->count] = thread_cpu_s() - began_s;
    }
    if (d->instance && ++d->count == DETECTIONS) {
        d->plugin->destroy(d->instance);
        d->instance = NULL;
    }
}

fade_status bench_detectors(const bench *b, fade_error *err)
{
    static const char *const channels[] = {"eva", "etu"};
    static direct_call d;
    (void)b;
    timed_run run = {
        .config =
            "{capture: {source: {plugin: sim, prb: 100, ports: 2, channels: 2, "
            "profile: eva, doppler_hz: 70, snr_db: 20}},"
            " estimators: [sparse], detectors: [{plugin: mmse, enabled: false, isolate: false}]}",
        .warm_up = 32,
        .frames = DETECTIONS,
        .inspect = detect_both_ways,
        .user = &d};
    fade_status status = bench_time(&run, err);
    fade_arena_free(&d.arena);
    if (status == FADE_OK) {
        const double plain_s = fade_median(d.times_s[0], d.count),
                     mapping_s = fade_median(d.times_s[1], d.count) - plain_s;
        bench_row("mmse, 2 x 2, LTE 20 MHz", plain_s, plain_s / run.floor_s, "floors", 0.3);
        bench_row("its QPSK soft bits", mapping_s, mapping_s / run.floor_s, "floors", NAN);
    }
    for (size_t i = 0; i < FADE_COUNT(channels) && status == FADE_OK; i++) {
        char config[400], name[64];
        snprintf(config, sizeof config,
                 "{capture: {source: {plugin: sim, prb: 6, channels: 2, profile: %s, doppler_hz: "
                 "70, snr_db: 20, interferers: "
                 "[{sir_db: 5, profile: %s, doppler_hz: 70}]}}, waveform: {cell_id: 1, prb: 6, "
                 "ports: 1, sync: none}, estimators: [], detectors: [whiten]}",
                 channels[i], channels[i]);
        snprintf(name, sizeof name, "whiten, 2 antennas, 6 PRB, %s 70 Hz", channels[i]);
        run = (timed_run){.config = config, .warm_up = 64, .frames = 500};
        status = bench_time(&run, err);
        if (status == FADE_OK) {
            bench_row(name, run.stage_s[0], run.stage_s[0] / run.period_s, "of real time", 1);
        }
    }
    return status;
}

static const char numpy_script[] =
    "import time, numpy as np\n"
    "x = np.random.default_rng(1).standard_normal((5, 2 << 20), np.float32).view(np.complex64)\n"
    "angles = np.radians(np.arange(360)) - 2 * np.pi * np.arange(5)[:, None] / 5\n"
    "steering = np.exp(2j * np.pi * 0.35 * np.cos(angles)).astype(np.complex64)\n"
    "def once() -> float:\n"
    "    began = time.process_time()\n"
    "    noise = np.linalg.eigh(x @ x.conj().T)[1][:, :3]\n"
    "    np.argmin((abs(noise.conj().T @ steering) ** 2).sum(axis=0))\n"
    "    return time.process_time() - began\n"
    "print(np.median([once() for _ in range(9)]))\n";

fade_status bench_music(const bench *b, fade_error *err)
{
    static const char *const pythons[] = {"python3", "/usr/bin/python3"};
    (void)b;
    timed_run run = {.config = "{capture: {source: {plugin: sim, channels: 5, carrier_hz: 433M, "
                               "snr_db: 10, paths: [{doa_deg: 30}, {doa_deg: 140, power_db: -6}]}},"
                               " array: {geometry: uca, radius_m: 0.24}, waveform: {type: blind, "
                               "block_samples: 1048576}}",
                     .warm_up = 1,
                     .frames = 8};
    if (bench_time(&run, err) != FADE_OK) {
        return FADE_ERR_IO;
    }
    double numpy_s = NAN, cpu_s = 0, peak_bytes = 0;
    for (size_t i = 0; i < FADE_COUNT(pythons) && isnan(numpy_s); i++) {
        char output[200];
        const char *const argv[] = {pythons[i], "-c", numpy_script, NULL};
        numpy_s = bench_spawn(argv, output, sizeof output, &cpu_s, &peak_bytes, NULL) == FADE_OK
                      ? strtod(output, NULL)
                      : NAN;
    }
    bench_row(isnan(numpy_s) ? "NumPy is not installed" : "NumPy, one thread", numpy_s, NAN, "",
              NAN);
    bench_row("music", run.stage_s[0], run.stage_s[0] / numpy_s, "of NumPy", 0.25);
    bench_row("the blind front end before it", run.front_s, run.front_s / numpy_s, "of NumPy", NAN);
    bench_row("both", run.front_s + run.stage_s[0], (run.front_s + run.stage_s[0]) / numpy_s,
              "of NumPy", 0.6);
    return FADE_OK;
}
