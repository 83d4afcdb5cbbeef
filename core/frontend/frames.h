/* Frames as a waveform hands them on, and the port that takes them. */
#ifndef CORE_FRONTEND_FRAMES_H
#define CORE_FRONTEND_FRAMES_H

#include "flags.h"
#include "system/json.h"

#include <fadescope/frame.h>

enum { TRANSMITTER_SIZE = 64, SHAPE_FIELDS = 6, FRAME_FIELDS = 3, MAX_SCORES = 4, SCORE_SUMS = 8 };

/* A result key of the waveform's own. The strings are static, and a list ends at a NULL key. */
typedef struct {
    const char *key;
    double number;
    bool is_whole;    /* written without a fraction */
    const char *text; /* in place of the number, or NULL */
} result_field;

typedef struct {
    double time_s;
    uint64_t count;           /* of frames on the air since the lock, skipped ones too */
    uint32_t pilot_frame;     /* which of the shape's frames of pilots it has */
    uint32_t flags;           /* of result_flag */
    double cfo_hz, clock_ppm; /* NaN without sync */
    bool is_partial;          /* only the buffer's wanted symbols are written */
    result_field fields[FRAME_FIELDS];
} frame_facts;

typedef struct frame_scorer frame_scorer;

/* Who sends the frames, and their form. The port copies all of it. */
typedef struct {
    /* carrier_hz is NaN to take the input's, and the port places the antennas. */
    fade_layout layout;
    /* The layout's pilots go on for this many frames before they repeat. With 0 they only show
     * places and magnitudes, and each frame brings its own. */
    uint32_t n_pilot_frames;
    /* For channel state, its antennas before array.channel_map; 0 takes the input's. */
    uint32_t n_channels;
    /* What a tone of full-scale amplitude puts in one element: with a unitary transform, the
     * samples in it. 0 when the scale is unknown. */
    double full_scale_power_lin;
    bool has_prefix; /* a transform of samples took it, so a path past the prefix loses power */
    char transmitter[TRANSMITTER_SIZE]; /* "cell 301" */
    char title[128];                    /* "LTE cell 301, FDD, 100 PRB, 2 ports" */
    result_field fields[SHAPE_FIELDS];
    const frame_scorer *scorer; /* or NULL */
    uint32_t scorer_keys[4];    /* whatever else the scorer needs */
    uint64_t stream;            /* the port's; set it to 0 whenever anything else changes */
} frame_shape;

/* Figures of a waveform's own, which say how well an estimate serves it. Each follows from sums
 * over frames. */
struct frame_scorer {
    const char *names[MAX_SCORES + 1];
    void *(*create)(const frame_shape *shape); /* NULL when out of memory */
    void (*destroy)(void *state);
    bool (*needs_channel)(const frame_facts *facts);
    /* `channel` is NULL unless it was needed and the estimator gave it. A frame that needs none may
     * have only its symbols with pilots. `sums` come zeroed. */
    void (*add)(void *state, const fade_frame *frame, const fade_cf *channel,
                double sums[SCORE_SUMS]);
    void (*figures)(const double sums[SCORE_SUMS], double values[MAX_SCORES]);
    /* One line for the screen, shown when the first value is known. */
    void (*format)(const char *estimator, const double values[MAX_SCORES], char *text, size_t size);
};

typedef struct {
    fade_cf *grid;      /* [rx][symbol][subcarrier] */
    double *times_s;    /* [symbol]; the layout's, unless it is uneven and they are written */
    fade_cf *pilots;    /* [tx][symbol][subcarrier] when n_pilot_frames is 0; otherwise NULL */
    const bool *wanted; /* [symbol]: those that the host and the plugins will read; NULL for all */
} frame_buffer;

/* Frames of one transmitter and one shape are a stream, with its own plugins and statistics. */
typedef struct {
    void *user;
    /* The stream's buffer for its next frame, which keeps what is written to it until it is
     * submitted or another stream is opened. It starts the stream if need be, which may evict the
     * one that has been idle longest. NULL on failure. */
    frame_buffer *(*open)(void *user, frame_shape *shape, fade_error *err);
    /* Sends the frame in the buffer just opened. */
    void (*submit)(void *user, const frame_shape *shape, const frame_facts *facts);
    /* The stream's next frame does not follow on in phase and timing. */
    void (*gap)(void *user, const frame_shape *shape);
    /* A search failed. `sought` completes "no signal: ". */
    void (*miss)(void *user, const char *sought);
    event_sink events;
} frame_port;

/* The event `lock`, before a stream's first frame. `more` is consumed, and may be NULL. */
void port_lock(const frame_port *port, const frame_shape *shape, const frame_facts *first,
               json_t *more, const char *remark);
/* A gap, and the event `unlock`. */
void port_unlock(const frame_port *port, const frame_shape *shape, double time_s, const char *why);
void put_fields(json_t *object, const result_field *fields, size_t most);
bool symbol_has_pilots(const fade_layout *l, size_t symbol);
/* Whether both belong to one stream. */
bool same_shape(const frame_shape *a, const frame_shape *b);

#endif
