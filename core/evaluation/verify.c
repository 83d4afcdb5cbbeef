/* plugins --verify: each case runs in a process of its own, so that a crash is only a verdict. */
#include "verify.h"
#include "trial.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { FRAMES = 16, WARM_UP = 8, SECONDS_ALLOWED = 120 };

typedef enum { PASSED, FAILED, REFUSED } verdict;
typedef enum { AS_IS, TINY, VAST, ZEROS, DEAD_ANTENNA, NOISE, GAPS } treatment;

#define PATHS                                                                                      \
    "snr_db: 30, paths: [{doa_deg: 20, delay_s: 0.2 us}, {delay_s: 2.3 us, power_db: -8, "         \
    "doa_deg: -35}]"

static const struct {
    const char *name, *source, *waveform;
    treatment treatment;
    bool is_scored;
} cases[] = {
    {"a known channel", "channels: 4", "type: ofdm", AS_IS, true},
    {"LTE", "channels: 2, prb: 15", "type: lte", AS_IS, true},
    {"two transmitters", "channels: 4", "type: ofdm, antennas: 2", AS_IS, true},
    {"coded pilots", "channels: 4", "type: ofdm, pilots: walsh, antennas: 2, symbols: 16", AS_IS,
     true},
    {"a spread signal", "channels: 4",
     "type: dsss, code: [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], period_chips: 64, sets: 4, "
     "data_periods: 3",
     AS_IS, true},
    {"an unknown signal", "channels: 4", "type: blind, block_samples: 4096", AS_IS, true},
    {"input times 1e-6", "channels: 4", "type: ofdm", TINY, true},
    {"input times 1e6", "channels: 4", "type: ofdm", VAST, true},
    {"gaps", "channels: 4", "type: ofdm", GAPS, true},
    {"zeros, then signal", "channels: 4", "type: ofdm", ZEROS, true},
    {"a dead antenna", "channels: 4", "type: ofdm", DEAD_ANTENNA, false},
    {"noise alone", "channels: 4", "type: ofdm", NOISE, false},
    {"odd sizes", "channels: 3",
     "type: ofdm, fft_size: 127, subcarriers: 101, symbols: 7, pilot_spacing: 3, pilot_interval: 3",
     AS_IS, true},
    {"one antenna", "channels: 1", "type: ofdm", AS_IS, true},
    {"one symbol", "channels: 2", "type: ofdm, symbols: 1", AS_IS, true},
    {"one subcarrier", "channels: 2", "type: ofdm, subcarriers: 1, pilot_spacing: 1", AS_IS, false},
};

typedef struct {
    treatment treatment;
    fade_rng rng;
    uint64_t n_with_paths;
} tester;

static void tamper(void *user, fade_block *block, fade_cf *room, double frame_samples)
{
    tester *t = user;
    block_to_floats(block, 0, block->n_samples * block->n_channels, room);
    for (size_t i = 0; i < block->n_samples * block->n_channels; i++) {
        const uint64_t index = block->sample_index + i / block->n_channels;
        const double frame = (double)index / frame_samples;
        const bool silent = (t->treatment == ZEROS && frame < 2) ||
                            (t->treatment == DEAD_ANTENNA && i % block->n_channels == 1);
        room[i] = silent ? 0 : t->treatment == NOISE ? fade_rng_gauss(&t->rng) : room[i];
        /* The host turns a sample that is not finite into a gap. */
        room[i] = t->treatment == GAPS && (floor(frame) == 1 || floor(frame) == 4) ? NAN : room[i];
    }
    block->data = room;
}

static void inspect(void *user, const result *r)
{
    tester *t = user;
    t->n_with_paths +=
        r->estimate && r->report->channel.n_paths > 0 && strcmp(r->subject.name, "tested") == 0;
}

static settings *load_case(const verification *v, size_t index, const trial *t, fade_error *err)
{
    const bool detector = v->module->description.kind == FADE_DETECTOR;
    const treatment how = cases[index].treatment;
    char text[1024], texts[MAX_SETS][4400];
    const char *sets[MAX_SETS] = {texts[0]};
    snprintf(
        text, sizeof text,
        "{capture: {source: {plugin: sim, " PATHS
        ", %s%s}}, waveform: {%s}, array: {geometry: ula, spacing_m: 0.083}, %s: [{name: tested}]}",
        cases[index].source,
        how == TINY   ? ", level_db: -120"
        : how == VAST ? ", level_db: 120"
                      : "",
        cases[index].waveform,
        !detector                      ? "estimators"
        : v->module->description.parts ? "detectors"
                                       : "estimators: [], detectors");
    FILE *first = fmemopen(texts[0], sizeof texts[0], "w");
    if (first) {
        fprintf(first, "%ss.0.plugin=", module_kind_name(v->module->description.kind));
        node_write(&(node){.kind = NODE_SCALAR, .text = v->module->path}, first);
        fclose(first);
    }
    for (size_t i = 0; i < v->n_sets; i++) {
        snprintf(texts[i + 1], sizeof texts[0], "%ss.0.%s",
                 module_kind_name(v->module->description.kind), v->sets[i]);
        sets[i + 1] = texts[i + 1];
    }
    return trial_settings(&(settings_request){NULL, text, sets, v->n_sets + 1, 0, NULL}, t, err);
}

static verdict check_scores(const tested_method *c, char *text, size_t size)
{
    /* Loose on purpose: these find a wrong sign, order or scale, and do not rank methods. */
    static const struct {
        metric metric;
        bool is_root;
        double limit;
        const char *name;
    } limits[] = {{METRIC_NMSE, false, 0.1, "channel error"},
                  {METRIC_MISS, false, 0.25, "share with no path"},
                  {METRIC_DELAY, true, 0.4e-6, "delay error (s)"},
                  {METRIC_DOA, true, 5, "direction error (deg)"},
                  {METRIC_RAW_BER, false, 0.02, "bit error rate"}};
    for (size_t i = 0; i < FADE_COUNT(limits); i++) {
        const ratio r = c->ratios[limits[i].metric];
        const double mean = r.whole > 0 ? r.part / r.whole : 0,
                     value = limits[i].is_root ? sqrt(mean) : mean;
        if (value > limits[i].limit) {
            snprintf(text, size, "%s is %.3g; it should be under %g", limits[i].name, value,
                     limits[i].limit);
            return FAILED;
        }
        if (r.whole > 0 && limits[i].metric != METRIC_MISS) {
            snprintf(text + strlen(text), size - strlen(text), "%s%s %.2g", *text ? ", " : "",
                     limits[i].name, value);
        }
    }
    return PASSED;
}

static verdict run_case(const verification *v, size_t index, char *text, size_t size)
{
    tester state = {.treatment = cases[index].treatment, .rng = fade_rng_seed(1, 0)};
    trial t = {
        .warm_up = WARM_UP, .frames = FRAMES, .tamper = tamper, .inspect = inspect, .user = &state};
    fade_error err = {0};
    settings *config = load_case(v, index, &t, &err);
    const fade_status status = config ? trial_run(&t, config, &err) : FADE_ERR_RANGE;
    const tested_method *c = config ? &t.methods[config->n_plugins - 1] : NULL;
    const uint64_t expected = WARM_UP + FRAMES - (state.treatment == GAPS ? 2 : 0);
    verdict outcome = FAILED;
    if (status != FADE_OK) {
        /* The verdict says as much, and the name is only ours. */
        static const char refusal[] = "tested cannot run here: ";
        const size_t known = strncmp(err.message, refusal, strlen(refusal)) ? 0 : strlen(refusal);
        snprintf(text, size, "%s", err.message + known);
        outcome = status == FADE_ERR_RANGE && (config || strstr(cases[index].waveform, "blind"))
                      ? REFUSED
                      : FAILED;
    } else if (*t.methods[0].fault || *c->fault) {
        snprintf(text, size, "%s", *t.methods[0].fault ? t.methods[0].fault : c->fault);
    } else if (c->n_results != expected && config->plugins[config->n_plugins - 1].every == 1) {
        snprintf(text, size, "%llu results for %llu frames", (unsigned long long)c->n_results,
                 (unsigned long long)expected);
    } else if (state.treatment == NOISE && state.n_with_paths > expected / 4) {
        snprintf(text, size, "it found paths in %llu of %llu frames",
                 (unsigned long long)state.n_with_paths, (unsigned long long)expected);
    } else {
        outcome = cases[index].is_scored ? check_scores(c, text, size) : PASSED;
    }
    settings_release(config);
    return outcome;
}

static verdict isolate(const verification *v, size_t index)
{
    static const char *const words[] = {"ok", "FAIL", "refused"};
    fflush(v->out);
    const pid_t child = fork();
    if (child == 0) {
        char text[600] = "";
        alarm(SECONDS_ALLOWED);
        const verdict outcome = run_case(v, index, text, sizeof text);
        fprintf(v->out, "%-7s %s%s%s\n", words[outcome], cases[index].name, *text ? ": " : "",
                text);
        fflush(v->out);
        _exit((int)outcome + 64);
    }
    int status = 0;
    if (child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status) &&
        WEXITSTATUS(status) >= 64 && WEXITSTATUS(status) <= 64 + REFUSED) {
        return (verdict)(WEXITSTATUS(status) - 64);
    }
    fprintf(v->out, "%-7s %s: %s\n", words[FAILED], cases[index].name,
            !WIFSIGNALED(status)          ? "the process ended"
            : WTERMSIG(status) == SIGALRM ? "it did not return"
                                          : strsignal(WTERMSIG(status)));
    return FAILED;
}

bool verify_plugin(const verification *v)
{
    size_t counts[3] = {0};
    for (size_t i = 0; i < FADE_COUNT(cases); i++) {
        counts[isolate(v, i)]++;
    }
    fprintf(v->out, "%zu ok, %zu refused, %zu failed\n", counts[PASSED], counts[REFUSED],
            counts[FAILED]);
    return counts[PASSED] && !counts[FAILED];
}
