/* Lists the arrays of a MATLAB file, those in structures too, as "outer.inner". */
#include "variables.h"

#ifdef FADE_HAVE_MATIO

#include "mat_check.h"

#include <dlfcn.h>
#include <matio.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

enum { MAX_DEPTH = 4 };

/* matio brings some forty other libraries, which would slow every command's start. So it is loaded
 * for the first MATLAB file. */
#define MATIO_CALLS(each)                                                                          \
    each(Close) each(LogInitFunc) each(Open) each(SizeOfClass) each(VarFree)                       \
        each(VarGetNumberOfFields) each(VarGetStructFieldByIndex) each(VarGetStructFieldByName)    \
            each(VarRead) each(VarReadNextInfo)
#define DECLARE(name) __typeof__(Mat_##name) *(name);
static struct {
    MATIO_CALLS(DECLARE)
    fade_error fault;
} matio;

static void *find_call(void *library, const char *name)
{
    void *call = library ? dlsym(library, name) : NULL;
    if (!call && matio.fault.code == FADE_OK) {
        fade_error_set(&matio.fault, FADE_ERR_UNSUPPORTED, "reading .mat files needs matio: %s",
                       dlerror());
    }
    return call;
}

static void load_matio(void)
{
    void *library = dlopen(FADE_MATIO_LIBRARY, RTLD_NOW);
#define FIND(name) matio.name = (__typeof__(matio.name))find_call(library, "Mat_" #name);
    MATIO_CALLS(FIND)
}

static bool is_numeric(const matvar_t *m)
{
    return m->class_type >= MAT_C_DOUBLE && m->class_type <= MAT_C_UINT64 && !m->isLogical;
}

static bool describe(const matvar_t *m, variable *v)
{
    if (m->rank < 1 || m->rank > FADE_NPY_MAX_DIMS || !m->dims) {
        return false;
    }
    v->n_dims = (size_t)m->rank;
    memcpy(v->shape, m->dims, v->n_dims * sizeof *v->shape);
    v->is_complex = m->isComplex;
    return true;
}

/* Returns the values that reading all of `m` would take. */
static uint64_t add(catalogue *c, matvar_t *m, const char *prefix, uint32_t depth)
{
    variable v = {0};
    if (!m || !m->name || !describe(m, &v) ||
        snprintf(v.name, sizeof v.name, "%s%s%s", prefix, *prefix ? "." : "", m->name) >=
            (int)sizeof v.name) {
        return 0;
    }
    uint64_t size = variable_size(&v);
    if (is_numeric(m) && size > 1 && c->count < MAX_VARIABLES) {
        c->items[c->count++] = v;
    }
    if (m->class_type == MAT_C_STRUCT && size == 1 && depth < MAX_DEPTH && m->data) {
        for (size_t i = 0; i < matio.VarGetNumberOfFields(m) && i < MAX_VARIABLES; i++) {
            size += add(c, matio.VarGetStructFieldByIndex(m, i, 0), v.name, depth + 1);
        }
    }
    return size;
}

static double number_at(const void *data, enum matio_classes type, size_t i)
{
    switch (type) {
    case MAT_C_DOUBLE:
        return ((const double *)data)[i];
    case MAT_C_SINGLE:
        return ((const float *)data)[i];
    case MAT_C_INT8:
        return ((const int8_t *)data)[i];
    case MAT_C_UINT8:
        return ((const uint8_t *)data)[i];
    case MAT_C_INT16:
        return ((const int16_t *)data)[i];
    case MAT_C_UINT16:
        return ((const uint16_t *)data)[i];
    case MAT_C_INT32:
        return ((const int32_t *)data)[i];
    case MAT_C_UINT32:
        return ((const uint32_t *)data)[i];
    case MAT_C_INT64:
        return (double)((const int64_t *)data)[i];
    default:
        return (double)((const uint64_t *)data)[i];
    }
}

static fade_status load(catalogue *c, const variable *v, fade_cf *values, double *reals,
                        fade_error *err)
{
    char path[VARIABLE_NAME_SIZE], *rest = path;
    memcpy(path, v->name, sizeof path);
    matvar_t *outer = matio.VarRead(c->file, strsep(&rest, ".")), *m = outer;
    while (m && rest) {
        m = matio.VarGetStructFieldByName(m, strsep(&rest, "."), 0);
    }
    variable found = {0};
    const size_t count = variable_size(v);
    const bool sound = m && m->data && is_numeric(m) && describe(m, &found) &&
                       variable_size(&found) == count &&
                       m->nbytes == count * matio.SizeOfClass(m->class_type);
    const mat_complex_split_t parts = !sound         ? (mat_complex_split_t){NULL, NULL}
                                      : m->isComplex ? *(mat_complex_split_t *)m->data
                                                     : (mat_complex_split_t){m->data, NULL};
    for (size_t i = 0; parts.Re && i < count; i++) {
        const double real = number_at(parts.Re, m->class_type, i);
        if (reals) {
            reals[i] = real;
        } else {
            values[i] =
                CMPLXF((float)real, parts.Im ? (float)number_at(parts.Im, m->class_type, i) : 0);
        }
    }
    matio.VarFree(outer);
    return parts.Re ? FADE_OK
                    : fade_error_set(err, FADE_ERR_FORMAT, "its variable %s is damaged", v->name);
}

static void close_file(catalogue *c)
{
    if (c->file) {
        matio.Close(c->file);
    }
}

static void say_nothing(int level, char *message)
{
    (void)level;
    (void)message;
}

fade_status list_mat(reader *r, catalogue *c, fade_error *err)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load_matio);
    if (matio.fault.code != FADE_OK) {
        return fade_error_set(err, matio.fault.code, "%s", matio.fault.message);
    }
    c->load = load;
    c->close = close_file;
    const fade_status status =
        r->in.is_file ? mat_check(r->in.fd, err)
                      : fade_error_set(err, FADE_ERR_FORMAT, "it is not a regular file");
    if (status != FADE_OK) {
        return status;
    }
    matio.LogInitFunc("fadescope", say_nothing);
    c->file = matio.Open(r->path, MAT_ACC_RDONLY);
    if (!c->file) {
        return fade_error_set(err, FADE_ERR_FORMAT, "matio cannot open it as a MATLAB file");
    }
    size_t count = 0;
    for (matvar_t *m; (m = matio.VarReadNextInfo(c->file));) {
        const bool too_large =
            add(c, m, "", 0) > MAX_LOADED_VALUES && m->class_type == MAT_C_STRUCT;
        matio.VarFree(m);
        if (++count > MAX_VARIABLES || too_large) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "it has over %d variables, or a structure of over 2^26 values",
                                  MAX_VARIABLES);
        }
    }
    return FADE_OK;
}

#else

fade_status list_mat(reader *r, catalogue *c, fade_error *err)
{
    (void)r;
    (void)c;
    return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                          "this build reads no .mat files; install matio and build again");
}

#endif
