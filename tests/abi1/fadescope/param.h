/* A plugin declares each parameter once. The host derives defaults, validation and help from the
 * table, and hands over a filled struct. */
#ifndef FADESCOPE_PARAM_H
#define FADESCOPE_PARAM_H

#include <fadescope/base.h>

/* The comment gives the C type of the field at `offset`. */
typedef enum {
    FADE_PARAM_BOOL = 1,     /* bool */
    FADE_PARAM_INT = 2,      /* int64_t */
    FADE_PARAM_REAL = 3,     /* double */
    FADE_PARAM_CHOICE = 4,   /* int32_t, an index into `choices` */
    FADE_PARAM_TEXT = 5,     /* const char * */
    FADE_PARAM_PATH = 6,     /* const char *, resolved against the configuration's folder */
    FADE_PARAM_INTERVAL = 7, /* fade_interval; NaN when absent */
    FADE_PARAM_REALS = 8,    /* fade_list of double; one number is a list of one */
    FADE_PARAM_POINTS = 9,   /* fade_list of fade_point */
    FADE_PARAM_TEXTS = 10,   /* fade_list of const char * */
    FADE_PARAM_PATHS = 11,   /* fade_list of const char *, each resolved like a PATH */
    FADE_PARAM_TABLE = 12,   /* fade_list of structs that `fields` describes */
} fade_param_type;

typedef enum {
    FADE_PARAM_REQUIRED = 1,
    /* No default: when absent or `auto`, a REAL is NaN, and an INT or CHOICE is FADE_ABSENT. */
    FADE_PARAM_OPTIONAL = 2,
} fade_param_flag;

#define FADE_ABSENT (-1)

typedef struct {
    double low, high;
} fade_interval;

typedef struct {
    const void *items;
    size_t count;
    bool given; /* tells an empty list from an absent one */
} fade_list;

typedef struct fade_param {
    const char *name; /* with its unit as a suffix: delay_s, doppler_hz */
    fade_param_type type;
    uint32_t flags;
    size_t offset;
    const char *unit; /* "s", "Hz", "m", "dB", "deg" or NULL; lets users write `5 us` */
    const char *help;
    union {
        bool boolean;
        int64_t integer; /* INT and CHOICE */
        double real;
        const char *text;
    } default_value;
    double min, max;            /* inclusive, for every number; both 0: any finite value */
    const char *const *choices; /* ends with NULL */
    const struct fade_param *fields;
    size_t n_fields;
    size_t item_size; /* of a TABLE's struct */
} fade_param;

#endif
