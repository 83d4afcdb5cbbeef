/* Reads what Wi-Fi cards, network analysers and sounders measured. See docs/channel-state.md. */
#ifndef FADESCOPE_CSI_H
#define FADESCOPE_CSI_H

#include <fadescope/channel_state.h>
#include <fadescope/param.h>

/* Start from {sizeof(fade_csi_options)}: 0, NaN and NULL all mean that a thing is not given. What
 * it points to must outlive the reader. */
typedef struct {
    uint32_t struct_size;
    const fade_log *log;
    const char *format; /* a name that fade_csi_recognise() gives; otherwise the content decides */
    bool follow;        /* at the end of a log, wait for more */
    bool unmended;      /* a card's values as it logged them, junk included */

    /* Touchstone. */
    fade_list sweeps;     /* of const char *: several files, in place of the one that is opened */
    fade_list parameters; /* of const char *, as "S21": one for each antenna */
    bool files_are_elements; /* of one array, and not the places of one antenna */

    /* Arrays in .npy, .npz and .mat files. */
    const char *variable, *axis, *axis_unit;
    fade_list dimensions;  /* of const char *: time, tx, rx, and subcarrier or tap */
    fade_list offsets_hz;  /* of double, for each column */
    double tap_interval_s; /* the array holds impulse responses */
    bool incoherent;

    /* Both. */
    double bandwidth_hz; /* the middle part of the band to keep */
    fade_list times_s;   /* of double, for each snapshot */
    double interval_s;
} fade_csi_options;

typedef struct {
    uint64_t snapshots;
    uint64_t damaged; /* records, or runs of bytes between records, that were skipped */
    uint64_t empty;   /* sound records without channel state, or that repeat the last */
    bool truncated;   /* the file ends inside a record */
} fade_csi_counts;

typedef struct fade_csi_reader fade_csi_reader;

/* The name of the format of a regular file, or of a folder of sweeps; NULL if it is none of ours.
 */
FADE_EXPORT const char *fade_csi_recognise(const char *path);
/* "-" is standard input. A serial port must have been set up already. */
FADE_EXPORT fade_csi_reader *fade_csi_open(const char *path, const fade_csi_options *options,
                                           fade_error *err);
/* Takes over an open descriptor, also on failure. The format "nexmon_udp" reads a UDP socket. */
FADE_EXPORT fade_csi_reader *fade_csi_adopt(int fd, const char *name,
                                            const fade_csi_options *options, fade_error *err);
/* FADE_OK, FADE_END, an error, or FADE_AGAIN after a skipped record or a wait of at most 100 ms.
 * The snapshot is lent until the next call. */
FADE_EXPORT fade_status fade_csi_read(fade_csi_reader *reader, const fade_channel_state **state,
                                      fade_error *err);
FADE_EXPORT const fade_csi_counts *fade_csi_count(const fade_csi_reader *reader);
FADE_EXPORT void fade_csi_close(fade_csi_reader *reader); /* accepts NULL */

typedef struct fade_csi_writer fade_csi_writer;

#define FADE_CSI_ENDING ".fcsi"

/* Starts our own log, which can be read at any moment up to its last whole snapshot. The ending is
 * added to `name`, in place of a SigMF one. */
FADE_EXPORT fade_csi_writer *fade_csi_create(const char *name, bool replace, fade_error *err);
FADE_EXPORT fade_status fade_csi_append(fade_csi_writer *writer, const fade_channel_state *state,
                                        fade_error *err);
/* Frees the writer. Accepts NULL. */
FADE_EXPORT fade_status fade_csi_finish(fade_csi_writer *writer, fade_error *err);

#endif
