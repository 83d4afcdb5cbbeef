/* What a format gives the reader, and what the reader gives it. */
#ifndef CSI_READER_H
#define CSI_READER_H

#include "packet.h"
#include "window.h"

#include <fadescope/csi.h>

enum { HEAD_BYTES = 1 << 16 }; /* that decide a file's format */

typedef fade_csi_reader reader;

/* How a log of binary records is cut up. */
typedef struct {
    size_t header_bytes; /* that `measure` reads */
    /* The size of the record that starts here, or 0 if none can. *certain is set when the header
     * is too consistent to be chance, so that reading can resume there after damage. */
    size_t (*measure)(const uint8_t *header, bool *certain);
    /* Returns what publish_packet() or one of the skip functions does. */
    fade_status (*decode)(reader *r, const uint8_t *record, size_t size, fade_error *err);
} record_format;

typedef struct {
    const char *name;
    const record_format *records; /* stands in for `recognise` and `read` */
    bool (*recognise)(const uint8_t *head, size_t size, const char *path);
    size_t own_size;                                 /* of reader->own */
    fade_status (*open)(reader *r, fade_error *err); /* optional */
    fade_status (*read)(reader *r, fade_error *err); /* fills reader->state */
    void (*close)(reader *r);                        /* optional */
} csi_format;

struct fade_csi_reader {
    fade_arena arena;
    fade_csi_options options;
    const char *path;
    const csi_format *format; /* NULL until enough has come to tell */
    window in;
    void *own;
    packet *packet;
    fade_channel_state state;
    fade_csi_counts counts;
    char first_fault[160];
    bool in_damage, has_clock, has_reported;
    uint64_t last_clock_us, elapsed_us;
};

extern const csi_format atheros_format, esp32_format, feitcsi_format, intel_format, mat_format,
    nexmon_format, nexmon_udp_format, npy_format, npz_format, picoscenes_format, stored_format,
    touchstone_format;

/* Mends reader->packet and makes it the snapshot. */
fade_status publish_packet(reader *r);
/* Each counts a record and returns FADE_AGAIN. */
fade_status skip_damaged(reader *r, const char *why, ...) FADE_PRINTF(2, 3);
fade_status skip_empty(reader *r);

bool holds_records(const record_format *format, const uint8_t *head, size_t size);
/* Leaves a whole record of *size bytes at the start of the window. */
fade_status find_record(reader *r, const record_format *format, size_t *size, fade_error *err);
fade_status read_record(reader *r, const record_format *format, fade_error *err);

/* Whether it is a folder with Touchstone files in it. */
bool holds_sweeps(const char *folder);
/* Gives the snapshot the time that the options give number `index` of `count`. */
fade_status check_times(const reader *r, size_t count, fade_error *err);
void set_time(reader *r, size_t index, size_t count);

#endif
