/* A snapshot as bytes, and our own log, which is those bytes one after another. docs/wire.md is
 * the specification. */
#include "reader.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum { VERSION = 1, KNOWN_FLAGS = 255, MAX_STORED_BYTES = 1 << 24 };
#define MAX_TIME_S 1e12

typedef struct {
    char mark[4];
    uint16_t version, header_bytes;
    uint32_t flags, n_tx, n_rx, n_subcarriers;
    double time_s;
    int64_t time_ns;
    double interval_s, carrier_hz;
    char sender[FADE_SENDER_SIZE];
} header;
_Static_assert(sizeof(header) == 88, "the header has no padding");

static const char mark[4] = {'F', 'C', 'S', 'I'};

static bool shape_is_sound(uint32_t n_tx, uint32_t n_rx, uint32_t n_subcarriers)
{
    return n_tx >= 1 && n_tx <= FADE_MAX_TX && n_rx >= 1 && n_rx <= FADE_MAX_CHANNELS &&
           n_subcarriers >= 1 && (uint64_t)n_tx * n_rx * n_subcarriers <= FADE_MAX_SNAPSHOT_VALUES;
}

static size_t body_size(uint32_t n_tx, uint32_t n_rx, uint32_t n_subcarriers)
{
    return n_subcarriers * (sizeof(double) + (size_t)n_tx * n_rx * sizeof(fade_cf));
}

const char *fade_channel_state_fault(const fade_channel_state *s)
{
    if (s->struct_size < sizeof *s || !s->freqs_hz || !s->values) {
        return "no frequencies or values, or a wrong struct_size";
    }
    if (!shape_is_sound(s->n_tx, s->n_rx, s->n_subcarriers)) {
        return "a shape outside 1 to 8 streams, 1 to 256 antennas and 2^24 values";
    }
    for (size_t k = 0; k < s->n_subcarriers; k++) {
        /* Closer than a millihertz, the delays that they span would be of no use. */
        if (!(fabs(s->freqs_hz[k]) <= 1e12) || (k && s->freqs_hz[k] < s->freqs_hz[k - 1] + 1e-3)) {
            return "frequencies that do not ascend, or that pass 1 THz";
        }
    }
    if (!(fabs(s->time_s) <= MAX_TIME_S) || s->interval_s <= 0 || s->interval_s > MAX_TIME_S ||
        s->carrier_hz <= 0 || s->carrier_hz > 1e13) {
        return "an impossible time or carrier";
    }
    size_t length = 0;
    while (length < sizeof s->sender && s->sender[length] >= ' ' && s->sender[length] <= '~') {
        length++;
    }
    return length < sizeof s->sender && !s->sender[length] ? NULL : "a sender that is not text";
}

fade_block fade_channel_state_block(const fade_channel_state *state, uint64_t index)
{
    return (fade_block){.struct_size = sizeof(fade_block),
                        .type = FADE_CHANNEL_STATE,
                        .n_channels = state->n_rx,
                        .n_samples = 1,
                        .data = state,
                        .sample_index = index,
                        .time_ns = state->time_ns,
                        .carrier_hz = state->carrier_hz};
}

size_t fade_channel_state_size(const fade_channel_state *s)
{
    return sizeof(header) + body_size(s->n_tx, s->n_rx, s->n_subcarriers);
}

void fade_channel_state_pack(const fade_channel_state *s, uint8_t *bytes)
{
    header h = {{0},        VERSION,       sizeof h,         s->flags,
                s->n_tx,    s->n_rx,       s->n_subcarriers, s->time_s,
                s->time_ns, s->interval_s, s->carrier_hz,    {0}};
    memcpy(h.mark, mark, sizeof mark);
    memcpy(h.sender, s->sender, strnlen(s->sender, sizeof h.sender - 1));
    bytes = mempcpy(bytes, &h, sizeof h);
    bytes = mempcpy(bytes, s->freqs_hz, s->n_subcarriers * sizeof(double));
    memcpy(bytes, s->values, (size_t)s->n_tx * s->n_rx * s->n_subcarriers * sizeof(fade_cf));
}

/* The size that the header gives the whole; 0 if it is no header. */
static size_t size_of(const header *h)
{
    return memcmp(h->mark, mark, sizeof mark) == 0 && h->header_bytes >= sizeof *h &&
                   shape_is_sound(h->n_tx, h->n_rx, h->n_subcarriers)
               ? h->header_bytes + body_size(h->n_tx, h->n_rx, h->n_subcarriers)
               : 0;
}

fade_status fade_channel_state_unpack(const uint8_t *bytes, size_t size, void *room,
                                      fade_channel_state *state, fade_error *err)
{
    header h = {0};
    memcpy(&h, bytes, size < sizeof h ? size : sizeof h);
    if (size >= sizeof h && h.version != VERSION) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "its channel state has version %u, and this program reads %d",
                              h.version, VERSION);
    }
    if (size < sizeof h || size_of(&h) != size) {
        return fade_error_set(err, FADE_ERR_FORMAT, "its channel state does not fit its size");
    }
    memcpy(room, bytes + h.header_bytes, size - h.header_bytes);
    *state = (fade_channel_state){.struct_size = sizeof *state,
                                  .flags = h.flags & KNOWN_FLAGS,
                                  .n_tx = h.n_tx,
                                  .n_rx = h.n_rx,
                                  .n_subcarriers = h.n_subcarriers,
                                  .freqs_hz = room,
                                  .values = (const fade_cf *)((double *)room + h.n_subcarriers),
                                  .time_s = h.time_s,
                                  .time_ns = h.time_ns,
                                  .interval_s = h.interval_s,
                                  .carrier_hz = h.carrier_hz};
    memcpy(state->sender, h.sender, sizeof h.sender);
    const char *fault = fade_channel_state_fault(state);
    return fault ? fade_error_set(err, FADE_ERR_FORMAT, "its channel state has %s", fault)
                 : FADE_OK;
}

static size_t measure(const uint8_t *bytes, bool *certain)
{
    header h;
    memcpy(&h, bytes, sizeof h);
    const size_t size = size_of(&h);
    *certain = size > 0 && size <= MAX_STORED_BYTES;
    return *certain ? size : 0;
}

/* A buffer that grows to the largest snapshot so far. */
typedef struct {
    void *bytes;
    size_t size;
} room;

static fade_status make_room(room *r, size_t size, fade_error *err)
{
    if (size > r->size) {
        free(r->bytes);
        r->bytes = malloc(size);
        r->size = r->bytes ? size : 0;
    }
    return r->bytes ? FADE_OK : fade_error_set(err, FADE_ERR_NOMEM, "no memory for a snapshot");
}

typedef struct {
    room room;
    double shift_s;
} stored_log;

static fade_status decode(reader *r, const uint8_t *record, size_t size, fade_error *err)
{
    stored_log *own = r->own;
    fade_error why;
    if (make_room(&own->room, size, err) != FADE_OK) {
        return FADE_ERR_NOMEM;
    }
    const double last_s = r->state.time_s;
    fade_channel_state state = {0};
    if (fade_channel_state_unpack(record, size, own->room.bytes, &state, &why) != FADE_OK) {
        return skip_damaged(r, "%s", why.message);
    }
    /* A capture that restarted counts from 0 again. */
    own->shift_s = r->counts.snapshots ? fmax(own->shift_s, last_s - state.time_s) : 0;
    r->state = state;
    r->state.time_s = r->counts.snapshots
                          ? fmin(fmax(last_s, state.time_s + own->shift_s), MAX_TIME_S)
                          : state.time_s;
    return FADE_OK;
}

static void close_log(reader *r)
{
    free(((stored_log *)r->own)->room.bytes);
}

static const record_format records = {sizeof(header), measure, decode};
const csi_format stored_format = {"fadescope", &records, .own_size = sizeof(stored_log),
                                  .close = close_log};

struct fade_csi_writer {
    int fd;
    room packed;
};

fade_csi_writer *fade_csi_create(const char *name, bool replace, fade_error *err)
{
    static const char *const endings[] = {FADE_CSI_ENDING, ".sigmf", ".sigmf-meta", ".sigmf-data"};
    const char *dot = strrchr(name, '.');
    size_t length = strlen(name);
    for (size_t i = 0; dot && i < FADE_COUNT(endings); i++) {
        length = strcasecmp(dot, endings[i]) == 0 ? (size_t)(dot - name) : length;
    }
    char path[PATH_MAX + sizeof FADE_CSI_ENDING];
    snprintf(path, sizeof path, "%.*s" FADE_CSI_ENDING, (int)length, name);
    fade_csi_writer *w = calloc(1, sizeof *w);
    if (!w) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory to write %s", path);
        return NULL;
    }
    w->fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC | (replace ? O_TRUNC : O_EXCL), 0666);
    if (w->fd >= 0) {
        return w;
    }
    if (errno == EEXIST) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "%s already exists; choose another name, or give --force", path);
    } else {
        fade_error_set(err, FADE_ERR_IO, "cannot create %s: %s", path, strerror(errno));
    }
    free(w);
    return NULL;
}

fade_status fade_csi_append(fade_csi_writer *w, const fade_channel_state *state, fade_error *err)
{
    const char *fault = fade_channel_state_fault(state);
    const size_t size = fault ? 0 : fade_channel_state_size(state);
    if (fault || size > MAX_STORED_BYTES) {
        return fade_error_set(err, FADE_ERR_RANGE, "a snapshot has %s",
                              fault ? fault : "over 16 MiB, which is the most that a log takes");
    }
    if (make_room(&w->packed, size, err) != FADE_OK) {
        return FADE_ERR_NOMEM;
    }
    fade_channel_state_pack(state, w->packed.bytes);
    for (size_t done = 0; done < size;) {
        const ssize_t count =
            TEMP_FAILURE_RETRY(write(w->fd, (const uint8_t *)w->packed.bytes + done, size - done));
        if (count <= 0) {
            return fade_error_set(err, FADE_ERR_IO, "cannot write the log: %s", strerror(errno));
        }
        done += (size_t)count;
    }
    return FADE_OK;
}

fade_status fade_csi_finish(fade_csi_writer *w, fade_error *err)
{
    if (!w) {
        return FADE_OK;
    }
    const fade_status status =
        close(w->fd) == 0
            ? FADE_OK
            : fade_error_set(err, FADE_ERR_IO, "cannot write the log: %s", strerror(errno));
    free(w->packed.bytes);
    free(w);
    return status;
}
