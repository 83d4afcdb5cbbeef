#include "isolation.h"
#include "places.h"

#include "system/files.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* A sweep loads its configuration for each run, and a live host for each key that is pressed. They
 * start no process for a file that has not changed. As many are kept as can be configured. */
enum { REMEMBERED = 32 };

static struct {
    pthread_mutex_t lock;
    struct {
        char *key, *text;
    } entries[REMEMBERED];
    size_t next;
} memory = {.lock = PTHREAD_MUTEX_INITIALIZER};

static const char *recall(const char *key, fade_arena *arena)
{
    const char *text = NULL;
    pthread_mutex_lock(&memory.lock);
    for (size_t i = 0; i < REMEMBERED && !text; i++) {
        if (memory.entries[i].key && strcmp(memory.entries[i].key, key) == 0) {
            text = fade_arena_text(arena, memory.entries[i].text);
        }
    }
    pthread_mutex_unlock(&memory.lock);
    return text;
}

static void remember(const char *key, const char *text)
{
    pthread_mutex_lock(&memory.lock);
    const size_t i = memory.next++ % REMEMBERED;
    free(memory.entries[i].key);
    free(memory.entries[i].text);
    memory.entries[i].text = strdup(text);
    memory.entries[i].key = memory.entries[i].text ? strdup(key) : NULL;
    pthread_mutex_unlock(&memory.lock);
}

bool is_python_file(const char *path)
{
    const size_t length = strlen(path);
    return length > 3 && strcmp(path + length - 3, ".py") == 0;
}

const char *default_python(void)
{
    const char *name = getenv("FADESCOPE_PYTHON");
    return name && *name ? name : "python3";
}

static fade_status describe(module *m, fade_error *err)
{
    isolation *s = m->isolation;
    struct stat info;
    if (s->options.python && (stat(m->path, &info) != 0 || !S_ISREG(info.st_mode))) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s; correct the file name",
                              m->stamp ? "it is not a file" : strerror(errno));
    }
    char key[2 * PATH_MAX];
    snprintf(key, sizeof key, "%llx %d %s\n%s", (unsigned long long)m->stamp,
             s->options.private_copy, m->path, s->options.python ? s->options.python : "");
    const char *known = recall(key, &s->arena);
    if (known) {
        return description_parse(known, &s->arena, &s->plugin, err);
    }
    child_answer answer = {0};
    child *c = child_start(m->path, NULL, &s->options, err);
    fade_status status = c ? child_await(c, NULL, &answer, err) : FADE_ERR_IO;
    if (status == FADE_OK) {
        status = description_parse(answer.text, &s->arena, &s->plugin, err);
    }
    if (status == FADE_OK) {
        remember(key, answer.text);
    }
    child_stop(c);
    return status;
}

module *module_open_isolated(const char *path, const child_options *options, fade_error *err)
{
    module *m = module_create(path, err);
    if (!m) {
        return NULL;
    }
    fade_error why = {FADE_ERR_NOMEM, "no memory"};
    isolation *s = m->isolation = calloc(1, sizeof *s);
    if (s) {
        s->options = *options;
        s->options.python =
            is_python_file(path) ? fade_arena_text(&s->arena, options->python) : NULL;
    }
    if (!s || s->arena.failed || describe(m, &why) != FADE_OK) {
        fade_error_set(err, FADE_ERR_RANGE, "cannot load %s: %s", path, why.message);
        module_close(m);
        return NULL;
    }
    m->description = s->plugin.description;
    return m;
}

module *module_inspect(const char *path, const char *python, fade_error *err)
{
    const child_options options = {.python = python ? python : default_python(),
                                   .deadline_s = DEFAULT_DEADLINE_S};
    return is_shipped_plugin(path) ? module_open(path, false, err)
                                   : module_open_isolated(path, &options, err);
}
