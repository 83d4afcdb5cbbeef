/* The table of formats, and what reading any of them shares. */
#include "reader.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Those with a mark at their start come first. PicoScenes' records hold FeitCSI's header. */
static const csi_format *const formats[] = {
    &npy_format,    &npz_format,        &mat_format,
    &nexmon_format, &stored_format,     &touchstone_format,
    &esp32_format,  &picoscenes_format, &feitcsi_format,
    &intel_format,  &atheros_format,    &nexmon_udp_format,
    NULL,
};

static const csi_format *format_of(const uint8_t *head, size_t size, const char *path)
{
    for (size_t i = 0; formats[i]; i++) {
        const csi_format *f = formats[i];
        if (f->records ? holds_records(f->records, head, size)
                       : f->recognise && f->recognise(head, size, path)) {
            return f;
        }
    }
    return NULL;
}

const char *fade_csi_recognise(const char *path)
{
    struct stat info;
    if (stat(path, &info) != 0 || !S_ISREG(info.st_mode)) {
        return holds_sweeps(path) ? touchstone_format.name : NULL;
    }
    uint8_t *head = malloc(HEAD_BYTES);
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t size = head && fd >= 0 ? read(fd, head, HEAD_BYTES) : -1;
    const csi_format *format = size > 0 ? format_of(head, (size_t)size, path) : NULL;
    if (fd >= 0) {
        close(fd);
    }
    free(head);
    return format ? format->name : NULL;
}

static fade_status start_format(reader *r, const csi_format *format, fade_error *err)
{
    r->own = fade_arena_alloc(&r->arena, 1, format->own_size + 1);
    if (!r->own) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    }
    r->format = format;
    return format->open ? format->open(r, err) : FADE_OK;
}

/* FADE_AGAIN while a log that is still being written is too short to tell. */
static fade_status choose_format(reader *r, fade_error *err)
{
    const char *name = r->options.format;
    for (size_t i = 0; name && formats[i]; i++) {
        if (strcmp(name, formats[i]->name) == 0) {
            return start_format(r, formats[i], err);
        }
    }
    if (name) {
        return fade_error_set(err, FADE_ERR_RANGE, "there is no format '%s'", name);
    }
    if (holds_sweeps(r->path)) {
        return start_format(r, &touchstone_format, err);
    }
    const fade_status status = window_need(&r->in, HEAD_BYTES, err);
    if (status > FADE_END) {
        return status;
    }
    const size_t held = window_held(&r->in);
    const csi_format *format =
        format_of(window_bytes(&r->in), held < HEAD_BYTES ? held : HEAD_BYTES, r->path);
    if (format || status == FADE_AGAIN) {
        return format ? start_format(r, format, err) : FADE_AGAIN;
    }
    return fade_error_set(err, FADE_ERR_FORMAT, "%s",
                          held ? "not a .npy, .npz, .mat or Touchstone file, nor a log of the "
                                 "Intel 5300, Atheros, Nexmon, ESP32, FeitCSI or PicoScenes"
                               : "it is empty");
}

fade_csi_reader *fade_csi_adopt(int fd, const char *name, const fade_csi_options *options,
                                fade_error *err)
{
    fade_arena arena = {0};
    reader *r = fade_arena_alloc(&arena, 1, sizeof *r);
    packet *p = fade_arena_alloc(&arena, 1, sizeof *p);
    const char *path = fade_arena_text(&arena, name);
    if (arena.failed) {
        close(fd);
        fade_arena_free(&arena);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory to read %s", name);
        return NULL;
    }
    *r = (reader){.arena = arena, .path = path, .packet = p};
    r->state =
        (fade_channel_state){.struct_size = sizeof r->state, .interval_s = NAN, .carrier_hz = NAN};
    if (options) {
        const size_t size = options->struct_size;
        memcpy(&r->options, options, size < sizeof r->options ? size : sizeof r->options);
    }
    if (window_open(&r->in, fd, r->options.follow, err) != FADE_OK ||
        choose_format(r, err) > FADE_END) {
        fade_error_prefix(err, "%s", name);
        fade_csi_close(r);
        return NULL;
    }
    return r;
}

fade_csi_reader *fade_csi_open(const char *path, const fade_csi_options *options, fade_error *err)
{
    /* Without O_NONBLOCK a named pipe would hang here until it has a writer. */
    const int fd = strcmp(path, "-") == 0
                       ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                       : open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (fd < 0) {
        fade_error_set(err, FADE_ERR_IO, "%s: %s", path, strerror(errno));
        return NULL;
    }
    return fade_csi_adopt(fd, path, options, err);
}

fade_status skip_damaged(reader *r, const char *why, ...)
{
    if (r->counts.damaged++ == 0) {
        va_list arguments;
        va_start(arguments, why);
        vsnprintf(r->first_fault, sizeof r->first_fault, why, arguments);
        va_end(arguments);
        /* A live source may never reach the count at the end. */
        if (r->in.follow || !r->in.is_file) {
            fade_warn(r->options.log, "%s: skipping a damaged record (%s)", r->path,
                      r->first_fault);
        }
    }
    return FADE_AGAIN;
}

fade_status skip_empty(reader *r)
{
    r->counts.empty++;
    return FADE_AGAIN;
}

/* A clock that goes back, as when a card restarts, counts as standing still. */
static double elapsed_s(reader *r, const packet *p)
{
    const uint64_t mask = p->clock_wraps ? UINT32_MAX : UINT64_MAX;
    /* A year. More is a spoilt time, and would cost later ones their precision. */
    const uint64_t longest_us = p->clock_wraps ? INT32_MAX : UINT64_C(31557600000000);
    const uint64_t step_us = (p->clock_us - r->last_clock_us) & mask;
    r->elapsed_us += r->has_clock && step_us <= longest_us ? step_us : 0;
    r->last_clock_us = p->clock_us;
    r->has_clock = true;
    return 1e-6 * (double)r->elapsed_us;
}

fade_status publish_packet(reader *r)
{
    packet *p = r->packet;
    if (!r->options.unmended && !packet_mend(p)) {
        return skip_empty(r);
    }
    for (size_t k = 0; k < p->n_tones; k++) {
        p->freqs_hz[k] = p->tones[k] * p->spacing_hz;
    }
    fade_channel_state *s = &r->state;
    s->flags = packet_flags(p);
    s->n_tx = p->n_tx;
    s->n_rx = p->n_rx;
    s->n_subcarriers = p->n_tones;
    memcpy(s->sender, p->sender, sizeof s->sender);
    s->freqs_hz = p->freqs_hz;
    s->values = p->values;
    s->time_s = elapsed_s(r, p);
    s->time_ns = p->time_ns;
    s->carrier_hz = p->carrier_hz >= 1 && p->carrier_hz <= 1e12 ? p->carrier_hz : NAN;
    return FADE_OK;
}

fade_status check_times(const reader *r, size_t count, fade_error *err)
{
    const fade_list *times = &r->options.times_s;
    if (times->given && times->count != count) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has %zu snapshots, and snapshot_times_s has %zu", count,
                              times->count);
    }
    return FADE_OK;
}

void set_time(reader *r, size_t index, size_t count)
{
    const fade_csi_options *o = &r->options;
    const double *times_s = o->times_s.items;
    fade_channel_state *s = &r->state;
    s->interval_s = o->interval_s > 0 ? o->interval_s : NAN;
    s->time_s = (double)index * (o->interval_s > 0 ? o->interval_s : 1);
    if (o->times_s.given) {
        const double span_s = times_s[count - 1] - times_s[0];
        s->flags |= FADE_STATE_UNEVEN;
        s->interval_s = span_s > 0 ? span_s / (double)(count - 1) : s->interval_s;
        s->time_s = times_s[index];
    } else if (!(o->interval_s > 0) && !o->incoherent && count > 1) {
        s->flags |= FADE_STATE_PLACES;
    }
}

static void report_losses(reader *r)
{
    const fade_csi_counts *c = &r->counts;
    if (c->damaged && !r->has_reported) {
        fade_warn(r->options.log, "%s: %llu damaged record%s skipped (the first: %s)", r->path,
                  (unsigned long long)c->damaged, c->damaged == 1 ? " was" : "s were",
                  r->first_fault);
    }
    if (c->truncated && !r->has_reported) {
        fade_warn(r->options.log, "%s is truncated: its last record is not whole, and is left out",
                  r->path);
    }
    r->has_reported = true;
}

fade_status fade_csi_read(fade_csi_reader *r, const fade_channel_state **state, fade_error *err)
{
    fade_status status = r->format ? FADE_OK : choose_format(r, err);
    if (status == FADE_OK && r->format) {
        const csi_format *f = r->format;
        status = f->records ? read_record(r, f->records, err) : f->read(r, err);
    }
    const fade_csi_counts *c = &r->counts;
    if (status == FADE_END && c->snapshots == 0) {
        r->has_reported = true;
        status = fade_error_set(err, FADE_ERR_FORMAT, "it holds no channel state%s%s",
                                c->damaged || c->truncated ? " that can be read: " : "",
                                c->damaged     ? r->first_fault
                                : c->truncated ? "it is truncated inside its first record"
                                               : "");
    }
    if (status == FADE_END) {
        report_losses(r);
    } else if (status > FADE_END) {
        fade_error_prefix(err, "%s", r->path);
    }
    r->counts.snapshots += status == FADE_OK;
    *state = status == FADE_OK ? &r->state : NULL;
    return status;
}

const fade_csi_counts *fade_csi_count(const fade_csi_reader *r)
{
    return &r->counts;
}

void fade_csi_close(fade_csi_reader *r)
{
    if (r) {
        report_losses(r);
        if (r->format && r->format->close) {
            r->format->close(r);
        }
        window_close(&r->in);
        fade_arena_free(&r->arena);
    }
}
