/* Validates a configuration as far as can be done without a signal. It opens no radio or socket. */
#include "commands.h"
#include "feed.h"

#include "calibration/calibration.h"
#include "ipc/curve.h"
#include "ipc/sockets.h"

#include <errno.h>
#include <fadescope/truth.h>
#include <glob.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

static const node *key_of(const settings *config, const char *section, const char *key)
{
    return node_get(node_get(config->root, section), key);
}

static fade_status check_files(const settings *config, fade_error *err)
{
    held_calibration unused = {0};
    const fade_list *clients = &config->capture.allowed_clients;
    fade_error why = {0};
    uint8_t key[32];
    for (size_t i = 0; i < clients->count; i++) {
        if (curve_read_key(((const char *const *)clients->items)[i], false, key, &why)) {
            return node_error(key_of(config, "capture", "allowed_clients"), err, "%s", why.message);
        }
    }
    if (config->input.server_key && curve_read_key(config->input.server_key, false, key, &why)) {
        return node_error(key_of(config, "input", "server_key"), err, "%s", why.message);
    }
    if (held_calibration_load(config->array.calibration, &(held_calibration){0}, &unused, &why)) {
        return node_error(key_of(config, "array", "calibration"), err, "%s", why.message);
    }
    held_calibration_free(&unused);
    return FADE_OK;
}

static void warn_at(const node *where, const char *message)
{
    fade_error note = {0};
    node_error(where, &note, "warning: %s", message);
    say("%s", note.message);
}

static void warn_if_open(const settings *config, const char *section, const char *key, bool secured)
{
    const node *endpoint = key_of(config, section, key);
    if (endpoint && endpoint->kind == NODE_SCALAR && !endpoint_is_local(endpoint->text) &&
        !secured) {
        warn_at(endpoint, "open to the network with no encryption or access control");
    }
}

/* A recording may be named without its ending. */
static void warn_if_missing(settings *config, const node *given)
{
    for (const node *n = given->first; n; n = n->next) {
        warn_if_missing(config, n);
    }
    const char *path = given->kind == NODE_SCALAR ? bind_path(&config->arena, given) : NULL;
    if (!path || strcmp(path, "-") == 0 || access(path, R_OK) == 0) {
        return;
    }
    fade_error why = {0};
    fade_error_set(&why, FADE_ERR_IO, "cannot read %s: %s", path, strerror(errno));
    char pattern[PATH_MAX + 16];
    snprintf(pattern, sizeof pattern, "%s.sigmf*", path);
    glob_t found = {0};
    if (glob(pattern, GLOB_NOSORT, NULL, &found) != 0) {
        warn_at(given, why.message);
    }
    globfree(&found);
}

/* One file serves two machines, so what only one of them needs may well be missing here. */
static void warn_of_missing_files(settings *config)
{
    const char *const sections[] = {"capture", "input"};
    const char *const secrets[] = {config->capture.secret_key_file, config->input.secret_key_file};
    fade_error why = {0};
    uint8_t key[32];
    for (size_t i = 0; i < FADE_COUNT(secrets); i++) {
        if (secrets[i] && curve_read_key(secrets[i], true, key, &why) != FADE_OK) {
            warn_at(key_of(config, sections[i], "secret_key_file"), why.message);
        }
    }
    const plugin_entry *entry = &config->capture.source;
    for (size_t i = 0; entry->module && i < entry->about->params.count; i++) {
        const fade_param *row = param_row(&entry->about->params, i);
        const node *given = node_get(entry->node, row->name);
        if (given && (row->type == FADE_PARAM_PATH || row->type == FADE_PARAM_PATHS)) {
            warn_if_missing(config, given);
        }
    }
}

static void ignore_result(void *user, const result *r)
{
    (void)user, (void)r;
}

static void keep_fault(void *user, json_t *event)
{
    if (strcmp(json_text_at(event, "event"), "set_aside") == 0) {
        fade_error_set(user, FADE_ERR_RANGE, "%s", json_text_at(event, "message"));
    }
}

/* A simulator is harmless to start, and its first frames show whether the plugins accept them. */
static fade_status rehearse(settings *config, bool with_plugins, fade_error *err)
{
    const module *m = config->capture.source.module;
    if (!m || !m->plugin.extension || !m->plugin.extension(FADE_TRUTH_ID)) {
        return FADE_OK;
    }
    feed *input = feed_from_source(config, &stderr_log, err);
    if (!input) {
        return node_error(config->capture.source.node, err, "%s", err->message);
    }
    fade_error fault = {0};
    const sink to = {.result = ignore_result, .events = {&fault, keep_fault}};
    receiver *r = with_plugins ? receiver_create(config, RUN_INLINE, &to, err) : NULL;
    fade_status status = r || !with_plugins ? FADE_OK : FADE_ERR_RANGE;
    if (r) {
        receiver_describe(r, feed_stream(input));
    }
    for (double time_s = 0;
         r && status == FADE_OK && !pipeline_scene(receiver_pipeline(r), 0) && time_s < 0.1;) {
        fade_block block;
        status = feed_read(input, &block, NULL, err);
        status = status == FADE_OK ? receiver_push(r, &block, NULL, err) : status;
        time_s += status == FADE_OK ? (double)block.n_samples / block.rate_hz : 0;
    }
    if (r && status <= FADE_END) {
        pipeline_collect(receiver_pipeline(r));
        status = fault.code == FADE_OK ? status : (*err = fault).code;
    }
    receiver_destroy(r);
    feed_close(input);
    return status <= FADE_END ? FADE_OK : status;
}

fade_status check_configuration(const arguments *args, bool thoroughly, fade_error *err)
{
    settings *config = args_settings(args, LOAD_SOURCE | LOAD_PLUGINS, err);
    if (!config) {
        return FADE_ERR_RANGE;
    }
    const bool valid =
        check_files(config, err) == FADE_OK && rehearse(config, thoroughly, err) == FADE_OK;
    if (valid && thoroughly) {
        warn_if_open(config, "capture", "bind", config->capture.secret_key_file != NULL);
        warn_if_open(config, "capture", "control_bind", config->capture.secret_key_file != NULL);
        warn_if_open(config, "output", "publish", false);
        warn_of_missing_files(config);
    }
    settings_release(config);
    return valid ? FADE_OK : FADE_ERR_RANGE;
}

static void print_section(void *user, const char *title, const param_table *table)
{
    (void)user;
    printf("%s\n", title);
    print_params(table, 2);
    putchar('\n');
}

exit_status run_check(const arguments *args)
{
    fade_error err = {0};
    if (args->keys) {
        visit_keys(print_section, NULL);
        return EXIT_DONE;
    }
    if (!args->config && args->n_sets == 0) {
        say("usage: fadescope check -c FILE");
        return EXIT_USAGE;
    }
    if (check_configuration(args, true, &err) != FADE_OK) {
        return fail(&err);
    }
    say("%s is valid", args->config ? args->config : "the configuration");
    return EXIT_DONE;
}
