/* Types and errors that every other header uses. */
#ifndef FADESCOPE_BASE_H
#define FADESCOPE_BASE_H

#include <complex.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define FADE_EXPORT __attribute__((visibility("default")))
#define FADE_PRINTF(text, first) __attribute__((format(printf, text, first)))
#define FADE_COUNT(array) (sizeof(array) / sizeof *(array))

#define FADE_PI 3.14159265358979323846
#define FADE_LIGHT_MPS 299792458.0

/* Input past these limits is refused. */
#define FADE_MAX_CHANNELS 256
#define FADE_MAX_TX 8
#define FADE_MAX_GRID_ELEMENTS (UINT64_C(1) << 26) /* tx * rx * symbols * subcarriers */

typedef float complex fade_cf;

typedef struct {
    double x, y;
} fade_point;

typedef enum {
    FADE_OK = 0,
    FADE_AGAIN = 1,           /* nothing yet; call again */
    FADE_END = 2,             /* nothing more will come */
    FADE_ERR_RANGE = 3,       /* a setting is wrong */
    FADE_ERR_UNSUPPORTED = 4, /* valid input that this method cannot use */
    FADE_ERR_FORMAT = 5,      /* malformed data */
    FADE_ERR_IO = 6,
    FADE_ERR_NOMEM = 7,
    FADE_ERR_NUMERIC = 8,
} fade_status;

typedef struct {
    fade_status code;
    char message[508];
} fade_error;

/* Fills *err, which may be NULL, and returns `code`. */
FADE_EXPORT fade_status fade_error_set(fade_error *err, fade_status code, const char *format, ...)
    FADE_PRINTF(3, 4);
/* Puts "prefix: " before the message, and returns its code. */
FADE_EXPORT fade_status fade_error_prefix(fade_error *err, const char *format, ...)
    FADE_PRINTF(2, 3);

/* Where warnings go, since libraries do not print. */
typedef struct {
    void (*warn)(void *user, const char *message);
    void *user;
} fade_log;

/* Accepts a NULL log. */
FADE_EXPORT void fade_warn(const fade_log *log, const char *format, ...) FADE_PRINTF(2, 3);

/* Zeroed, 64-byte aligned memory that is freed all at once, so that a create function checks
 * `failed` once instead of every pointer. Start from {0}. */
typedef struct {
    void *blocks;
    bool failed;
} fade_arena;

/* Returns NULL and sets `failed` when out of memory. */
FADE_EXPORT void *fade_arena_alloc(fade_arena *arena, size_t count, size_t size);
FADE_EXPORT char *fade_arena_text(fade_arena *arena, const char *text);
/* The arena may live inside one of its own blocks. */
FADE_EXPORT void fade_arena_free(fade_arena *arena);

FADE_EXPORT const char *fade_version(void);

#endif
