/* Frequency or impulse responses in a .npy, .npz or .mat file. */
#include "columns.h"
#include "variables.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* What is looked at before the first snapshot is given. */
enum { SURVEY_SNAPSHOTS = 32, SURVEY_VALUES = 1 << 22 };

typedef struct {
    catalogue catalogue;
    arrangement arrangement;
    bool is_streamed; /* `held` is then one snapshot, and otherwise the whole array */
    fade_cf *held;
    size_t stride[N_ROLES];
    fade_fft *fft;
    fade_cf *taps, *spectrum, *values;
    uint32_t *column_of; /* for each subcarrier that is kept */
    double *freqs_hz;
    size_t n_kept, next;
} array_file;

static size_t n_links(const array_file *f)
{
    return f->arrangement.size_of[ROLE_TX] * f->arrangement.size_of[ROLE_RX];
}

static fade_status hold(reader *r, array_file *f, fade_error *err)
{
    const arrangement *a = &f->arrangement;
    const variable *v = a->response;
    f->is_streamed = v->npy && a->axis_of[ROLE_TIME] == 0;
    const uint64_t count = f->is_streamed ? n_links(f) * a->size_of[ROLE_COLUMN] : variable_size(v);
    if (count > MAX_LOADED_VALUES) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has over 2^26 values; save a .npy whose first axis is time");
    }
    for (size_t role = 0; role < N_ROLES; role++) {
        f->stride[role] = a->axis_of[role] >= 0;
        for (int32_t d = 0; d < (int32_t)v->n_dims; d++) {
            f->stride[role] *=
                (v->npy ? d > a->axis_of[role] : d < a->axis_of[role]) ? v->shape[d] : 1;
        }
    }
    const size_t width = a->size_of[ROLE_COLUMN];
    f->held = fade_arena_alloc(&r->arena, count, sizeof *f->held);
    f->values = fade_arena_alloc(&r->arena, n_links(f) * width, sizeof *f->values);
    f->taps = fade_arena_alloc(&r->arena, width, sizeof *f->taps);
    f->spectrum = fade_arena_alloc(&r->arena, width, sizeof *f->spectrum);
    f->column_of = fade_arena_alloc(&r->arena, width, sizeof *f->column_of);
    f->freqs_hz = fade_arena_alloc(&r->arena, width, sizeof *f->freqs_hz);
    f->fft = a->freqs_hz ? NULL : fade_fft_create(width, FADE_FFT_FORWARD);
    if (r->arena.failed || (!a->freqs_hz && !f->fft)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    }
    return f->is_streamed ? FADE_OK : f->catalogue.load(&f->catalogue, v, f->held, NULL, err);
}

static double frequency_of(const arrangement *a, size_t column)
{
    const size_t width = a->size_of[ROLE_COLUMN];
    const double bin = column < (width + 1) / 2 ? (double)column : (double)column - (double)width;
    return a->freqs_hz ? a->freqs_hz[column] : bin / ((double)width * a->tap_interval_s);
}

static int by_frequency(const void *left, const void *right, void *a)
{
    const double first = frequency_of(a, *(const uint32_t *)left);
    const double second = frequency_of(a, *(const uint32_t *)right);
    return (first > second) - (first < second);
}

static fade_status choose_columns(reader *r, array_file *f, fade_error *err)
{
    arrangement *a = &f->arrangement;
    const size_t width = a->size_of[ROLE_COLUMN];
    for (uint32_t k = 0; k < width; k++) {
        f->column_of[k] = k;
    }
    qsort_r(f->column_of, width, sizeof *f->column_of, by_frequency, a);
    const double centre_hz =
        a->freqs_are_absolute
            ? (frequency_of(a, f->column_of[0]) + frequency_of(a, f->column_of[width - 1])) / 2
            : 0;
    r->state.carrier_hz = a->freqs_are_absolute ? centre_hz : NAN;
    for (size_t k = 0; k < width; k++) {
        const double offset_hz = frequency_of(a, f->column_of[k]) - centre_hz;
        if (f->n_kept && offset_hz == f->freqs_hz[f->n_kept - 1]) {
            return fade_error_set(err, FADE_ERR_RANGE, "subcarrier_offsets_hz repeats %g",
                                  offset_hz);
        }
        if (!(r->options.bandwidth_hz > 0 && fabs(offset_hz) > r->options.bandwidth_hz / 2)) {
            f->column_of[f->n_kept] = f->column_of[k];
            f->freqs_hz[f->n_kept++] = offset_hz;
        }
    }
    return f->n_kept ? FADE_OK
                     : fade_error_set(err, FADE_ERR_RANGE, "no column is within bandwidth_hz");
}

static fade_status gather(array_file *f, size_t snapshot, fade_cf *values, fade_error *err)
{
    const arrangement *a = &f->arrangement;
    const size_t n_rx = a->size_of[ROLE_RX], step = f->stride[ROLE_COLUMN];
    const fade_status status =
        f->is_streamed ? fade_npy_read(a->response->npy, snapshot, 1, f->held, err) : FADE_OK;
    for (size_t link = 0; status == FADE_OK && link < n_links(f); link++, values += f->n_kept) {
        const fade_cf *row = f->held + (f->is_streamed ? 0 : snapshot * f->stride[ROLE_TIME]) +
                             link / n_rx * f->stride[ROLE_TX] + link % n_rx * f->stride[ROLE_RX];
        for (size_t k = 0; f->fft && k < a->size_of[ROLE_COLUMN]; k++) {
            f->taps[k] = row[k * step];
        }
        if (f->fft) {
            fade_fft_run(f->fft, f->taps, f->spectrum);
        }
        for (size_t k = 0; k < f->n_kept; k++) {
            values[k] = f->fft ? f->spectrum[f->column_of[k]] *
                                     fade_turn(-f->freqs_hz[k] * a->first_delay_s)
                               : row[f->column_of[k] * step];
        }
    }
    return status;
}

static void drop_columns(reader *r, array_file *f, const bool *usable)
{
    size_t count = 0, first_dropped = 0;
    for (size_t k = f->n_kept; k-- > 0;) {
        count += usable[k];
        first_dropped = usable[k] ? first_dropped : k;
    }
    if (count == 0 || count == f->n_kept) {
        return;
    }
    fade_warn(r->options.log,
              "%s: %zu of its %zu columns are empty or hold junk, and are left out (the first is "
              "column %u, at %g Hz)",
              r->path, f->n_kept - count, f->n_kept, f->column_of[first_dropped],
              f->freqs_hz[first_dropped]);
    for (size_t k = 0, kept = 0; kept < count; k++) {
        f->column_of[kept] = f->column_of[k];
        f->freqs_hz[kept] = f->freqs_hz[k];
        kept += usable[k];
    }
    f->n_kept = count;
}

/* Real numbers that are all the same are a flat channel, as a test might give. */
static bool lacks_phase(const fade_cf *values, size_t count)
{
    bool varies = false;
    for (size_t i = 0; i < count; i++) {
        if (fabsf(cimagf(values[i])) > 0) {
            return false;
        }
        varies = varies || fabsf(crealf(values[i]) - crealf(values[i ? i - 1 : 0])) > 0;
    }
    return varies;
}

static fade_status survey(reader *r, array_file *f, fade_error *err)
{
    const size_t size = n_links(f) * f->n_kept, n_snapshots = f->arrangement.size_of[ROLE_TIME];
    size_t count = SURVEY_VALUES / (size + 1) + 1;
    count = count < SURVEY_SNAPSHOTS ? count : SURVEY_SNAPSHOTS;
    count = count < n_snapshots ? count : n_snapshots;
    fade_arena arena = {0};
    fade_cf *rows = fade_arena_alloc(&arena, count * size, sizeof *rows);
    bool *usable = fade_arena_alloc(&arena, f->n_kept, sizeof *usable);
    fade_status status = arena.failed ? FADE_ERR_NOMEM : FADE_OK;
    for (size_t i = 0; i < count && status == FADE_OK; i++) {
        status = gather(f, i * n_snapshots / count, rows + i * size, err);
    }
    if (status == FADE_OK && lacks_phase(rows, count * size)) {
        r->state.flags |= FADE_STATE_NO_PHASE;
    }
    if (status == FADE_OK &&
        !find_usable_columns(rows, count * n_links(f), f->n_kept, f->freqs_hz, usable)) {
        status = FADE_ERR_NOMEM;
    }
    if (status == FADE_OK) {
        drop_columns(r, f, usable);
    }
    fade_arena_free(&arena);
    return status == FADE_ERR_NOMEM ? fade_error_set(err, status, "no memory to read it") : status;
}

static fade_status start(reader *r, fade_status listed, fade_error *err)
{
    array_file *f = r->own;
    const arrangement *a = &f->arrangement;
    fade_status status =
        listed == FADE_OK ? arrange(r, &f->catalogue, &f->arrangement, err) : listed;
    status = status == FADE_OK ? check_times(r, a->size_of[ROLE_TIME], err) : status;
    status = status == FADE_OK ? hold(r, f, err) : status;
    status = status == FADE_OK ? choose_columns(r, f, err) : status;
    status = status == FADE_OK && !f->fft ? survey(r, f, err) : status;
    if (status != FADE_OK) {
        return status;
    }
    fade_channel_state *s = &r->state;
    const bool has_clock = a->freqs_are_absolute || (f->fft && a->first_delay_s == 0);
    s->flags |= r->options.incoherent ? FADE_STATE_INCOHERENT : has_clock ? FADE_STATE_ABSOLUTE : 0;
    s->n_tx = (uint32_t)a->size_of[ROLE_TX];
    s->n_rx = (uint32_t)a->size_of[ROLE_RX];
    s->n_subcarriers = (uint32_t)f->n_kept;
    s->freqs_hz = f->freqs_hz;
    s->values = f->values;
    const char *fault = fade_channel_state_fault(s);
    return fault ? fade_error_set(err, FADE_ERR_FORMAT, "it has %s", fault) : FADE_OK;
}

static fade_status read_snapshot(reader *r, fade_error *err)
{
    array_file *f = r->own;
    const size_t count = f->arrangement.size_of[ROLE_TIME];
    if (f->next == count) {
        return FADE_END;
    }
    set_time(r, f->next, count);
    return gather(f, f->next++, f->values, err);
}

static void close_file(reader *r)
{
    array_file *f = r->own;
    fade_fft_destroy(f->fft);
    if (f->catalogue.close) {
        f->catalogue.close(&f->catalogue);
    }
}

static bool is_npy(const uint8_t *head, size_t size, const char *path)
{
    (void)path;
    return size >= 6 && memcmp(head, "\x93NUMPY", 6) == 0;
}

/* A zip archive whose first member is a .npy. */
static bool is_npz(const uint8_t *head, size_t size, const char *path)
{
    (void)path;
    enum { NAME_SIZE_AT = 26, NAME_AT = 30 };
    const size_t end = size > NAME_AT ? NAME_AT + (size_t)head[NAME_SIZE_AT] : SIZE_MAX;
    return end <= size && memcmp(head, "PK\3\4", 4) == 0 && memcmp(head + end - 4, ".npy", 4) == 0;
}

static bool is_mat(const uint8_t *head, size_t size, const char *path)
{
    (void)path;
    return size >= 16 && memcmp(head, "MATLAB ", 7) == 0;
}

static fade_status open_npy(reader *r, fade_error *err)
{
    return start(r, list_npy(r, &((array_file *)r->own)->catalogue, err), err);
}

static fade_status open_npz(reader *r, fade_error *err)
{
    return start(r, list_npz(r, &((array_file *)r->own)->catalogue, err), err);
}

static fade_status open_mat(reader *r, fade_error *err)
{
    return start(r, list_mat(r, &((array_file *)r->own)->catalogue, err), err);
}

const csi_format npy_format = {"npy",    NULL,          is_npy,    sizeof(array_file),
                               open_npy, read_snapshot, close_file};
const csi_format npz_format = {"npz",    NULL,          is_npz,    sizeof(array_file),
                               open_npz, read_snapshot, close_file};
const csi_format mat_format = {"mat",    NULL,          is_mat,    sizeof(array_file),
                               open_mat, read_snapshot, close_file};
