#include "module.h"
#include "isolation.h"

#include "system/files.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

/* The ends of the structs when the ABI's version was set. */
#define FIRST_PLUGIN_SIZE (offsetof(fade_plugin, extension) + sizeof(void *))
#define FIRST_PARAM_SIZE (offsetof(fade_param, item_size) + sizeof(size_t))

const char *module_kind_name(fade_plugin_kind kind)
{
    return kind == FADE_ESTIMATOR ? "estimator" : kind == FADE_DETECTOR ? "detector" : "source";
}

bool module_is_file_name(const char *name)
{
    const size_t length = strlen(name);
    return strchr(name, '/') || is_python_file(name) ||
           (length > 3 && strcmp(name + length - 3, ".so") == 0);
}

static size_t field_size(fade_param_type type)
{
    switch (type) {
    case FADE_PARAM_BOOL:
        return sizeof(bool);
    case FADE_PARAM_CHOICE:
        return sizeof(int32_t);
    case FADE_PARAM_INT:
    case FADE_PARAM_REAL:
        return sizeof(double);
    case FADE_PARAM_TEXT:
    case FADE_PARAM_PATH:
        return sizeof(const char *);
    case FADE_PARAM_INTERVAL:
        return sizeof(fade_interval);
    default:
        return sizeof(fade_list);
    }
}

static const char *row_fault(const fade_param *row, size_t struct_size)
{
    if (row->type < FADE_PARAM_BOOL || row->type > FADE_PARAM_TABLE) {
        return "has a type that this host does not know";
    }
    if (row->offset > struct_size || field_size(row->type) > struct_size - row->offset) {
        return "lies outside its struct; set config_size, and use the field type of param.h";
    }
    int64_t n_choices = 0;
    while (row->choices && row->choices[n_choices]) {
        n_choices++;
    }
    if (row->type == FADE_PARAM_CHOICE &&
        (n_choices == 0 || row->default_value.integer >= n_choices ||
         (row->default_value.integer < 0 && !(row->flags & FADE_PARAM_OPTIONAL)))) {
        return "has a default that is not among its choices";
    }
    return row->min > row->max ? "has its min above its max; set both, or neither" : NULL;
}

static fade_status check_rows(const param_table *table, size_t struct_size, uint32_t depth,
                              fade_error *err)
{
    if (table->count &&
        (!table->rows || table->stride < FIRST_PARAM_SIZE || depth > PARAM_MAX_DEPTH)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "set params, and param_size to sizeof(fade_param)");
    }
    for (size_t i = 0; i < table->count; i++) {
        const fade_param *row = param_row(table, i);
        const char *fault = row->name ? row_fault(row, struct_size) : "has no name";
        if (!fault &&
            param_table_has(&(param_table){table->rows, i, table->stride, NULL}, row->name)) {
            fault = "is declared twice";
        }
        if (fault) {
            return fade_error_set(err, FADE_ERR_RANGE, "parameter %s %s",
                                  row->name ? row->name : "", fault);
        }
        const param_table inner = {row->fields, row->n_fields, table->stride, NULL};
        if (check_rows(&inner, row->item_size, depth + 1, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    return FADE_OK;
}

fade_status description_check(const plugin_description *description, fade_error *err)
{
    return check_rows(&description->params, description->config_size, 0, err);
}

static fade_status read_descriptor(module *m, fade_error *err)
{
    const fade_plugin *entry = dlsym(m->handle, "fade_plugin_entry");
    if (!entry) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has no symbol fade_plugin_entry; define `FADE_EXPORT const "
                              "fade_plugin fade_plugin_entry`, or check that this is a plugin");
    }
    if (entry->abi_version != FADE_ABI_VERSION) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it was built for plugin ABI %u, and this fadescope has ABI %d; "
                              "rebuild it against this version's headers",
                              entry->abi_version, FADE_ABI_VERSION);
    }
    if (entry->struct_size < FIRST_PLUGIN_SIZE) {
        return fade_error_set(err, FADE_ERR_RANGE, "set struct_size to sizeof(fade_plugin)");
    }
    fade_plugin *p = &m->plugin;
    memcpy(p, entry, entry->struct_size < sizeof *p ? entry->struct_size : sizeof *p);
    const bool runs = (p->kind == FADE_ESTIMATOR && p->estimate) ||
                      (p->kind == FADE_DETECTOR && p->detect) ||
                      (p->kind == FADE_SOURCE && p->read && p->describe);
    if (!p->name || !p->create || !p->destroy || !runs) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "set its kind, name, create and destroy, and estimate, detect, or "
                              "describe and read");
    }
    for (size_t i = 0; p->figure_names && p->figure_names[i]; i++) {
        if (i == FADE_MAX_FIGURES) {
            return fade_error_set(err, FADE_ERR_RANGE, "name at most %d figures", FADE_MAX_FIGURES);
        }
    }
    const param_table table = {p->params, p->n_params, p->param_size, NULL};
    m->description = (plugin_description){p->kind,         p->name, p->help,        p->parts,
                                          p->figure_names, table,   p->config_size, p->traits};
    return description_check(&m->description, err);
}

/* dlopen dies of SIGBUS on a file that the linker has not finished. */
static bool is_whole(int fd)
{
    ElfW(Ehdr) header;
    struct stat info;
    return pread(fd, &header, sizeof header, 0) == sizeof header && fstat(fd, &info) == 0 &&
           memcmp(header.e_ident, ELFMAG, SELFMAG) == 0 &&
           header.e_shoff + (uint64_t)header.e_shnum * header.e_shentsize <= (uint64_t)info.st_size;
}

static int copy_to_memory(int fd, const char *path)
{
    const char *slash = strrchr(path, '/');
    const int copy = memfd_create(slash ? slash + 1 : path, MFD_CLOEXEC);
    ssize_t sent = copy < 0 ? -1 : 1;
    while (sent > 0) {
        sent = sendfile(copy, fd, NULL, 1 << 24);
    }
    if (sent < 0 && copy >= 0) {
        close(copy);
    }
    return sent < 0 ? -1 : copy;
}

fade_status module_load(module *m, bool private_copy, fade_error *err)
{
    const int fd = open(m->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s; build it, or correct the file name",
                              strerror(errno));
    }
    struct stat info;
    if (fstat(fd, &info) != 0 || !S_ISREG(info.st_mode)) {
        close(fd);
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it is not a file; name a .so, or put a folder in plugin_path");
    }
    m->copy_fd = private_copy ? copy_to_memory(fd, m->path) : -1;
    const int copy_errno = errno;
    const bool whole = is_whole(m->copy_fd >= 0 ? m->copy_fd : fd);
    close(fd);
    if (!whole) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it is not a whole shared object; build it with -shared -fPIC");
    }
    if (private_copy && m->copy_fd < 0) {
        return fade_error_set(err, FADE_ERR_IO, "cannot copy it: %s", strerror(copy_errno));
    }
    char name[4200];
    if (private_copy) {
        snprintf(name, sizeof name, "/proc/self/fd/%d", m->copy_fd);
    } else {
        snprintf(name, sizeof name, "%s%s", strchr(m->path, '/') ? "" : "./", m->path);
    }
    m->handle = dlopen(name, RTLD_NOW | RTLD_LOCAL);
    if (!m->handle) {
        /* The reason starts with the name that was opened, which for a copy means nothing. */
        const char *reason = dlerror();
        const size_t length = strlen(name);
        const bool named = strncmp(reason, name, length) == 0 && reason[length] == ':';
        return fade_error_set(err, FADE_ERR_RANGE,
                              "%s; rebuild it for this machine and this fadescope, linked with "
                              "every library that it uses",
                              named ? reason + length + 2 : reason);
    }
    return read_descriptor(m, err);
}

module *module_create(const char *path, fade_error *err)
{
    module *m = calloc(1, sizeof *m);
    char *own_path = strdup(path);
    if (!m || !own_path) {
        free(m);
        free(own_path);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory to load %s", path);
        return NULL;
    }
    *m = (module){.path = own_path, .stamp = file_stamp(path), .copy_fd = -1};
    return m;
}

module *module_open(const char *path, bool private_copy, fade_error *err)
{
    module *m = module_create(path, err);
    if (m && module_load(m, private_copy, err) != FADE_OK) {
        fade_error_prefix(err, "cannot load %s", path);
        module_close(m);
        return NULL;
    }
    return m;
}

void module_close(module *m)
{
    if (!m) {
        return;
    }
    if (m->handle) {
        dlclose(m->handle);
    }
    if (m->copy_fd >= 0) {
        /* If the code stays loaded, as C++ can, its name must never be used again. */
        char name[32];
        snprintf(name, sizeof name, "/proc/self/fd/%d", m->copy_fd);
        void *pinned = m->handle ? dlopen(name, RTLD_NOW | RTLD_NOLOAD) : NULL;
        if (pinned) {
            dlclose(pinned);
        } else {
            close(m->copy_fd);
        }
    }
    if (m->isolation) {
        free(m->isolation->values);
        fade_arena_free(&m->isolation->arena);
        free(m->isolation);
    }
    free(m->path);
    free(m);
}
