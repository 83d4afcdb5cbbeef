/* A network analyser's sweep, or a folder of them: places, or the elements of a virtual array. */
#include "touchstone.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

typedef struct {
    struct dirent **names; /* of a folder; otherwise NULL */
    size_t n_files, next;
    sweep sweep;
    double *freqs_hz;
    fade_cf *values;
} sweep_set;

static int names_a_sweep(const struct dirent *entry)
{
    const char *dot = strrchr(entry->d_name, '.');
    return entry->d_name[0] != '.' &&
           (ports_in_name(entry->d_name) || (dot && strcasecmp(dot, ".ts") == 0));
}

bool holds_sweeps(const char *folder)
{
    DIR *listing = opendir(folder);
    bool found = false;
    for (const struct dirent *entry; listing && !found && (entry = readdir(listing));) {
        found = names_a_sweep(entry);
    }
    if (listing) {
        closedir(listing);
    }
    return found;
}

static fade_status open_set(reader *r, fade_error *err)
{
    sweep_set *set = r->own;
    r->in.follow = false;
    /* In this order 2 comes before 10. */
    const int count =
        holds_sweeps(r->path) ? scandir(r->path, &set->names, names_a_sweep, versionsort) : 1;
    if (count < 1) {
        return fade_error_set(err, FADE_ERR_IO, "cannot list its sweeps");
    }
    set->n_files = !set->names && r->options.sweeps.count ? r->options.sweeps.count : (size_t)count;
    const size_t n_parameters = r->options.parameters.count ? r->options.parameters.count : 1;
    if (r->options.files_are_elements && set->n_files * n_parameters > FADE_MAX_CHANNELS) {
        return fade_error_set(err, FADE_ERR_RANGE, "it makes %zu elements, and the limit is %d",
                              set->n_files * n_parameters, FADE_MAX_CHANNELS);
    }
    return check_times(r, r->options.files_are_elements ? 1 : set->n_files, err);
}

/* NULL for the one file that the reader has open. */
static const char *name_of(const reader *r, const sweep_set *set, size_t index)
{
    const char *const *given = r->options.sweeps.items;
    return set->names ? set->names[index]->d_name : r->options.sweeps.count ? given[index] : NULL;
}

static fade_status read_next_file(reader *r, sweep_set *set, fade_error *err)
{
    const char *name = name_of(r, set, set->next++);
    if (!name) {
        return read_sweep(r, &r->in, r->path, &set->sweep, err);
    }

    const int fd =
        openat(set->names ? r->in.fd : AT_FDCWD, name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    window in = {.fd = -1};
    fade_status status = fd < 0 ? fade_error_set(err, FADE_ERR_IO, "%s", strerror(errno))
                                : window_open(&in, fd, false, err);
    if (status == FADE_OK) {
        status = in.is_file ? read_sweep(r, &in, name, &set->sweep, err)
                            : fade_error_set(err, FADE_ERR_IO, "it is not a regular file");
    }
    window_close(&in);
    if (status != FADE_OK) {
        fade_error_prefix(err, "%s", name);
    }
    return status;
}

/* Gives the snapshot the sweep's frequencies, and room for `n_files` sweeps. */
static fade_status shape_snapshot(reader *r, sweep_set *set, size_t n_files, fade_error *err)
{
    const sweep *w = &set->sweep;
    fade_channel_state *s = &r->state;
    if (n_files * w->n_parameters * w->n_points > FADE_MAX_SNAPSHOT_VALUES) {
        return fade_error_set(err, FADE_ERR_RANGE, "its elements have over 2^24 values in all");
    }
    free(set->freqs_hz);
    free(set->values);
    s->freqs_hz = set->freqs_hz = calloc(w->n_points, sizeof *set->freqs_hz);
    s->values = set->values = calloc(n_files * w->n_parameters * w->n_points, sizeof *set->values);
    if (!set->freqs_hz || !set->values) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    }
    s->flags = r->options.incoherent ? FADE_STATE_INCOHERENT : FADE_STATE_ABSOLUTE;
    s->n_tx = 1;
    s->n_rx = 0;
    s->n_subcarriers = 0;
    s->carrier_hz = (w->freqs_hz[0] + w->freqs_hz[w->n_points - 1]) / 2;
    for (size_t k = 0; k < w->n_points; k++) {
        const double offset_hz = w->freqs_hz[k] - s->carrier_hz;
        if (!(r->options.bandwidth_hz > 0 && fabs(offset_hz) > r->options.bandwidth_hz / 2)) {
            set->freqs_hz[s->n_subcarriers++] = offset_hz;
        }
    }
    return s->n_subcarriers
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE, "no point is within bandwidth_hz");
}

/* False if the sweep lacks one of the snapshot's frequencies. */
static bool add_antennas(reader *r, sweep_set *set)
{
    /* Files may give the same frequency in different units. */
    const double tolerance_hz = 1e-12 * r->state.carrier_hz;
    const sweep *w = &set->sweep;
    fade_channel_state *s = &r->state;
    size_t k = 0;
    for (size_t point = 0; point < w->n_points && k < s->n_subcarriers; point++) {
        if (fabs(w->freqs_hz[point] - s->carrier_hz - s->freqs_hz[k]) <= tolerance_hz) {
            for (size_t i = 0; i < w->n_parameters; i++) {
                set->values[(s->n_rx + i) * s->n_subcarriers + k] =
                    w->values[point * w->n_parameters + i];
            }
            k++;
        }
    }
    s->n_rx += (uint32_t)w->n_parameters;
    return k == s->n_subcarriers;
}

static fade_status read_snapshot(reader *r, fade_error *err)
{
    sweep_set *set = r->own;
    if (set->next == set->n_files) {
        return FADE_END;
    }
    const size_t first = set->next, count = r->options.files_are_elements ? set->n_files : 1;
    for (size_t i = 0; i < count; i++) {
        fade_status status = read_next_file(r, set, err);
        status = status == FADE_OK && i == 0 ? shape_snapshot(r, set, count, err) : status;
        if (status != FADE_OK) {
            return status;
        }
        if (!add_antennas(r, set)) {
            return fade_error_set(err, FADE_ERR_FORMAT,
                                  "%s lacks frequencies that the first file has",
                                  i ? name_of(r, set, i) : "it");
        }
    }
    set_time(r, first, r->options.files_are_elements ? 1 : set->n_files);
    const char *fault = fade_channel_state_fault(&r->state);
    return fault ? fade_error_set(err, FADE_ERR_FORMAT, "it has %s", fault) : FADE_OK;
}

static void close_set(reader *r)
{
    sweep_set *set = r->own;
    for (size_t i = 0; set->names && i < set->n_files; i++) {
        free(set->names[i]);
    }
    free(set->names);
    sweep_free(&set->sweep);
    free(set->freqs_hz);
    free(set->values);
}

const csi_format touchstone_format = {"touchstone", NULL,          is_touchstone, sizeof(sweep_set),
                                      open_set,     read_snapshot, close_set};
