#include "evaluation/sweep.h"
#include "commands.h"
#include "process.h"

#include "system/clock.h"
#include "system/parallel.h"

#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_VALUES = 1000, MAX_RUNS = 1000000, MAX_JOBS = 1024 };

typedef struct {
    const arguments *args;
    char key[128];
    json_t *sweep, *values;
    size_t trials, shard, n_shards, n_runs;
    trial plan;
    int64_t first_seed;
    double began_s, told_s;

    pthread_mutex_t lock; /* over the rest, and over `sweep` */
    size_t next, done, total;
    fade_error failure;
} sweeper;

static bool list_range(const char *text, json_t *values)
{
    char parts[3][40];
    if (sscanf(text, "%39[^:]:%39[^:]:%39[^:]", parts[0], parts[1], parts[2]) != 3) {
        return false;
    }
    const double first = sweep_number(parts[0]), step = sweep_number(parts[1]);
    const double steps = (sweep_number(parts[2]) - first) / step;
    for (int32_t i = 0; i <= steps + 1e-9 && i <= MAX_VALUES; i++) {
        const double value = first + i * step;
        json_array_append_new(values,
                              json_sprintf("%.10g", fabs(value) < 1e-9 * fabs(step) ? 0 : value));
    }
    return true;
}

static fade_status list_values(sweeper *s, fade_error *err)
{
    const char *vary = s->args->vary ? s->args->vary : "snr_db=0:5:30", *text = strchr(vary, '=');
    const int length = text ? (int)(text++ - vary) : 0;
    /* A short key belongs to the source. */
    const bool whole = strncmp(vary, "capture.", 8) == 0 || strncmp(vary, "waveform.", 9) == 0 ||
                       strncmp(vary, "array.", 6) == 0 || strncmp(vary, "estimators.", 11) == 0 ||
                       strncmp(vary, "detectors.", 10) == 0 || strncmp(vary, "metrics.", 8) == 0;
    snprintf(s->key, sizeof s->key, "%s%.*s", whole ? "" : "capture.source.", length, vary);
    for (const bool ranged = length && list_range(text, s->values); length && !ranged && *text;) {
        size_t end = 0;
        for (int32_t depth = 0; text[end] && (depth > 0 || text[end] != ','); end++) {
            depth += (strchr("[{", text[end]) != NULL) - (strchr("]}", text[end]) != NULL);
        }
        json_array_append_new(s->values, json_stringn(text, end));
        text += end + (text[end] == ',');
    }
    s->n_runs = json_array_size(s->values) * s->trials;
    if (s->n_runs == 0 || json_array_size(s->values) > MAX_VALUES || s->n_runs > MAX_RUNS) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "--vary takes KEY=A,B,C or KEY=FIRST:STEP:LAST, with 1 to %d values "
                              "and at most %d runs",
                              MAX_VALUES, MAX_RUNS);
    }
    json_object_set_new(s->sweep, "key", json_stringn(vary, (size_t)length));
    return FADE_OK;
}

static settings *settings_of(const sweeper *s, size_t run, bool seeded, fade_error *err)
{
    const char *sets[MAX_SETS];
    char value[512], seed[64];
    size_t count = s->args->n_sets;
    memcpy(sets, s->args->sets, count * sizeof *sets);
    snprintf(seed, sizeof seed, "capture.source.seed=%lld",
             (long long)s->first_seed + (long long)(run % s->trials));
    snprintf(value, sizeof value, "%s=%s", s->key,
             json_string_value(json_array_get(s->values, run / s->trials)));
    sets[count] = seed;
    count += seeded;
    sets[count++] = value;
    return trial_settings(&(settings_request){s->args->config, NULL, sets, count, 0, NULL},
                          &s->plan, err);
}

/* Checks every value before any work, and names the sweep by all that decides its result. */
static fade_status identify(sweeper *s, fade_error *err)
{
    char *text = NULL;
    size_t size = 0;
    FILE *record = open_memstream(&text, &size);
    fade_status status = record ? FADE_OK : fade_error_set(err, FADE_ERR_NOMEM, "no memory");
    for (size_t run = 0; run < s->n_runs && status == FADE_OK; run += s->trials) {
        settings *config = settings_of(s, run, false, err);
        if (config) {
            const node *seed =
                node_get(node_get(node_get(config->root, "capture"), "source"), "seed");
            s->first_seed =
                seed && sweep_number(seed->text) >= 0 ? (int64_t)sweep_number(seed->text) : 1;
            node_write(config->root, record);
        }
        status = config ? FADE_OK : FADE_ERR_RANGE;
        settings_release(config);
    }
    if (record) {
        fprintf(record, "%s %zu %llu", fade_version(), s->trials,
                (unsigned long long)s->plan.warm_up);
        fclose(record);
    }
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < size; i++) {
        hash = (hash ^ (uint8_t)text[i]) * UINT64_C(0x100000001b3);
    }
    free(text);
    json_object_set_new(s->sweep, "id", json_sprintf("%016llx", (unsigned long long)hash));
    return status;
}

/* One that has failed is not run again: each hang would cost its whole deadline. */
static void switch_off_failed(sweeper *s, settings *config)
{
    pthread_mutex_lock(&s->lock);
    for (size_t i = 0; config && i < config->n_plugins; i++) {
        plugin_entry *entry = &config->plugins[i];
        entry->enabled =
            entry->enabled && !json_object_get(json_object_get(s->sweep, "set_aside"), entry->name);
    }
    pthread_mutex_unlock(&s->lock);
}

static void note_fault(sweeper *s, const tested_method *c)
{
    json_t *faults = json_object();
    json_object_set_new(faults, c->name, json_text(c->fault));
    pthread_mutex_lock(&s->lock);
    sweep_set_aside(s->sweep, faults);
    json_decref(faults);
    pthread_mutex_unlock(&s->lock);
}

/* Returns whether there were any. */
static bool name_faults(const sweeper *s)
{
    json_t *faults = json_object_get(s->sweep, "set_aside");
    for (void *at = json_object_iter(faults); at; at = json_object_iter_next(faults, at)) {
        say("%s; it is left out of the results", json_text_at(faults, json_object_iter_key(at)));
    }
    return json_object_size(faults) > 0;
}

static json_t *run_one(sweeper *s, size_t run, fade_error *err)
{
    trial t = s->plan;
    settings *config = settings_of(s, run, true, err);
    switch_off_failed(s, config);
    json_t *entries = config && trial_run(&t, config, err) == FADE_OK ? json_array() : NULL;
    for (const tested_method *c = t.methods; entries && c < t.methods + t.count; c++) {
        if (*c->fault) {
            note_fault(s, c);
        }
        json_t *ratios = json_object();
        for (metric m = 0; m < METRICS; m++) {
            if (c->ratios[m].whole > 0) {
                json_object_set_new(ratios, metric_table[m].key,
                                    json_pack("[ff]", c->ratios[m].part, c->ratios[m].whole));
            }
        }
        json_array_append_new(entries, json_pack("[obo]", json_text(c->name), c->is_bound, ratios));
    }
    settings_release(config);
    return entries;
}

static void show_progress(sweeper *s)
{
    const bool terminal = isatty(STDERR_FILENO), last = s->done == s->total;
    if (last || now_s() > s->told_s + (terminal ? 0.1 : 10)) {
        s->told_s = now_s();
        fprintf(stderr, "%sfadescope: %zu of %zu runs, %.0f s left  %s", terminal ? "\r" : "",
                s->done, s->total,
                (s->told_s - s->began_s) * (double)(s->total - s->done) / (double)s->done,
                terminal && !last ? "" : "\n");
    }
}

static void work(void *argument, size_t thread)
{
    (void)thread;
    sweeper *s = argument;
    pthread_mutex_lock(&s->lock);
    while (s->next < s->n_runs && s->failure.code == FADE_OK && !stop_requested()) {
        const size_t run = s->next;
        fade_error err = {0};
        s->next += s->n_shards;
        pthread_mutex_unlock(&s->lock);
        json_t *entries = run_one(s, run, &err);
        pthread_mutex_lock(&s->lock);
        if (entries) {
            json_array_set_new(json_object_get(s->sweep, "runs"), run, entries);
            s->done++;
            show_progress(s);
        } else {
            s->failure = err;
        }
    }
    pthread_mutex_unlock(&s->lock);
}

static fade_status run_all(sweeper *s, fade_error *err)
{
    const double jobs = isnan(s->args->jobs) ? fmin((double)sysconf(_SC_NPROCESSORS_ONLN), MAX_JOBS)
                                             : s->args->jobs;
    for (size_t run = 0; run < s->n_runs; run++) {
        json_array_append_new(json_object_get(s->sweep, "runs"), json_null());
        s->total += run % s->n_shards == s->shard;
    }
    s->next = s->shard;
    s->began_s = s->told_s = now_s();
    run_in_parallel((size_t)jobs, (size_t)jobs, work, s);
    if (s->failure.code != FADE_OK) {
        return (*err = s->failure).code;
    }
    return s->done == s->total
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_IO, "interrupted; nothing was written");
}

static fade_status read_shard(sweeper *s, fade_error *err)
{
    const char *text = s->args->shard ? s->args->shard : "1/1";
    char *end = NULL;
    s->shard = strtoul(text, &end, 10) - 1;
    s->n_shards = *end == '/' ? strtoul(end + 1, &end, 10) : 0;
    return s->shard < s->n_shards && s->n_shards <= MAX_RUNS && !*end
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE, "--shard takes I/N, with I from 1 to N");
}

typedef struct {
    char table[PATH_MAX], picture[PATH_MAX];
} destinations;

static fade_status name_files(const sweeper *s, destinations *to, fade_error *err)
{
    const char *name = s->args->output ? s->args->output : "sweep", *dot = strrchr(name, '.');
    const bool png = dot && strcmp(dot, ".png") == 0;
    const int stem = (int)(png || (dot && (strcmp(dot, ".svg") == 0 || strcmp(dot, ".csv") == 0))
                               ? (size_t)(dot - name)
                               : strlen(name));
    if (s->args->shard) {
        snprintf(to->table, PATH_MAX, "%.*s.%zu-of-%zu.json", stem, name, s->shard + 1,
                 s->n_shards);
    } else {
        snprintf(to->table, PATH_MAX, "%.*s.csv", stem, name);
        snprintf(to->picture, PATH_MAX, "%.*s.%s", stem, name, png ? "png" : "svg");
    }
    const char *taken = access(to->table, F_OK) == 0     ? to->table
                        : access(to->picture, F_OK) == 0 ? to->picture
                                                         : NULL;
    if (taken && !s->args->force) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "%s exists; choose another name with -o, or give --force", taken);
    }
    /* Better to learn now than after the work. */
    char folder[PATH_MAX];
    const char *slash = strrchr(name, '/');
    snprintf(folder, sizeof folder, "%.*s.", slash ? (int)(slash - name) + 1 : 0, name);
    return access(folder, W_OK) == 0
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE, "cannot write in the folder of %s", name);
}

static fade_status gather(sweeper *s, fade_error *err)
{
    const arguments *args = s->args;
    if (args->merge ? args->n_operands == 0 || args->shard
                    : args->n_operands > 0 || !args->config) {
        return fade_error_set(
            err, FADE_ERR_RANGE,
            "usage: fadescope sweep -c FILE, or fadescope sweep --merge SHARD...");
    }
    if (args->merge) {
        s->sweep = shards_merge(args->operands, args->n_operands, err);
        return s->sweep ? FADE_OK : FADE_ERR_RANGE;
    }
    s->values = json_array();
    s->sweep = json_pack("{sssisosIs[]}", "format", "fadescope-sweep", "version", 1, "values",
                         s->values, "trials", (json_int_t)s->trials, "runs");
    return list_values(s, err) == FADE_OK && identify(s, err) == FADE_OK ? run_all(s, err)
                                                                         : FADE_ERR_RANGE;
}

exit_status run_sweep(const arguments *args)
{
    static destinations to;
    sweeper s = {.args = args,
                 .trials = isnan(args->trials) ? 8 : (size_t)args->trials,
                 .plan = {.frames = isnan(args->frames) ? 20 : (uint64_t)args->frames,
                          .warm_up = isnan(args->warm_up) ? 10 : (uint64_t)args->warm_up},
                 .lock = PTHREAD_MUTEX_INITIALIZER};
    fade_error err = {0};
    if ((args->metric && !sweep_metrics(args->metric, &err)) || read_shard(&s, &err) ||
        name_files(&s, &to, &err)) {
        return fail(&err);
    }
    fade_status status = gather(&s, &err);
    if (status == FADE_OK && args->metric) {
        json_object_set_new(s.sweep, "metric", json_string(args->metric));
    }
    if (status == FADE_OK) {
        status = (args->shard ? shard_save : sweep_write_csv)(s.sweep, to.table, &err);
    }
    if (status == FADE_OK) {
        say("wrote %s", to.table);
        status = args->shard ? FADE_OK : sweep_draw(s.sweep, to.picture, &err);
        if (!args->shard && (status == FADE_OK || status == FADE_ERR_UNSUPPORTED)) {
            say("%s%s", status == FADE_OK ? "wrote " : "",
                status == FADE_OK ? to.picture : err.message);
            status = FADE_OK;
        }
    }
    const bool any_failed = name_faults(&s);
    json_decref(s.sweep);
    return status != FADE_OK ? fail(&err) : any_failed ? EXIT_FAILED : EXIT_DONE;
}
