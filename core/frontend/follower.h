/* The search-and-track loop of a continuous signal: it searches, pulls its loops in, and then
 * demodulates frame after frame until the signal is lost. */
#ifndef CORE_FRONTEND_FOLLOWER_H
#define CORE_FRONTEND_FOLLOWER_H

#include "context.h"
#include "search.h"

/* 50 ppm at 2 GHz, a cheap crystal's error. */
#define USUAL_CFO_HZ 100e3

typedef struct {
    fade_arena arena; /* of the signal and the shape */
    fade_signal signal;
    frame_shape shape;
    double scale;          /* received samples for each of the signal's own */
    uint32_t first_symbol; /* pilots before it do not vouch for a frame */
    /* A bit for each frame of pilots: those that may hold no signal, and those to pass over. */
    uint32_t optional_frames, absent_frames;
    bool has_unknown_offset; /* the signal does not tell its carrier offset from others */
} followed_signal;

typedef struct {
    /* Its timing comes as the last that was followed. It may call follower_adopt. */
    search_method *method;
    /* Optional. More keys and words for the event `lock`. */
    json_t *(*tell_lock)(void *user, char *remark, size_t size);
    /* Optional. May change any frame before tracking. False says that the signal is not in it. */
    bool (*prepare)(void *user, uint32_t pilot_frame, fade_cf *grid);
    uint32_t longest_pause; /* frames in a row that a signal in bursts may lack */
    /* Optional. May change a frame that has the signal, after tracking and before any plugin. Only
     * the symbols with pilots are sure to be there. */
    void (*clean)(void *user, frame_facts *facts, fade_cf *grid);
    void *user;
    double length, least_length; /* samples to search, and the fewest when no more will come */
    double spacing_hz;           /* widens the default range of carrier offsets; may be 0 */
    bool is_extra;               /* it may well not be there: rest after a miss, and say nothing */
} search_plan;

typedef struct follower follower;

/* `context` and `keys` must outlive it. `sent` is as for follower_adopt, or NULL until then. */
follower *follower_create(const waveform_context *context, const link_keys *keys,
                          const search_plan *plan, followed_signal *sent, fade_error *err);
/* Follows this signal from now on. It takes over the arena, and fails if that has. */
fade_status follower_adopt(follower *f, followed_signal *sent, fade_error *err);
/* Searches from the input's oldest sample on, after another reader has dropped some. */
void follower_resume(follower *f);
/* Samples that hold this many symbols, and enough frames to see the clock. */
double follower_search_length(const fade_signal *signal, double n_symbols);

/* These serve as a descriptor's destroy, restart and step. */
void follower_destroy(void *state); /* accepts NULL */
void follower_restart(void *state, double time_s, uint64_t elapsed);
fade_status follower_run(void *state, bool last, fade_error *err);
/* Several on one input, in the order of their positions. */
fade_status followers_run(follower *const *followers, size_t count, bool last, fade_error *err);

#endif
