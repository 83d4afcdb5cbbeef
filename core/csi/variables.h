/* The numeric arrays of a .npy, .npz or .mat file, and the choice among them. */
#ifndef CSI_VARIABLES_H
#define CSI_VARIABLES_H

#include "reader.h"

#include <fadescope/npy.h>

enum { MAX_VARIABLES = 256, VARIABLE_NAME_SIZE = 128, MAX_COLUMNS = 1 << 20 };
/* Of an array that is read whole: any in a .mat file, and others unless time is their first axis.
 */
#define MAX_LOADED_VALUES FADE_MAX_GRID_ELEMENTS

typedef struct {
    char name[VARIABLE_NAME_SIZE];
    size_t n_dims, shape[FADE_NPY_MAX_DIMS];
    bool is_complex;
    fade_npy_reader *npy; /* NULL in a .mat file, whose arrays have their first axis fastest */
} variable;

typedef struct catalogue {
    variable items[MAX_VARIABLES];
    size_t count;
    void *file;
    /* The whole array into `values`, or its real parts into `reals`. */
    fade_status (*load)(struct catalogue *c, const variable *v, fade_cf *values, double *reals,
                        fade_error *err);
    void (*close)(struct catalogue *c);
} catalogue;

fade_status list_npy(reader *r, catalogue *c, fade_error *err);
fade_status list_npz(reader *r, catalogue *c, fade_error *err);
fade_status list_mat(reader *r, catalogue *c, fade_error *err);
/* Saturates instead of overflowing. */
uint64_t variable_size(const variable *v);

typedef enum { ROLE_TIME, ROLE_TX, ROLE_RX, ROLE_COLUMN, N_ROLES } axis_role;

/* Which array holds the channel, and what its axes mean. */
typedef struct {
    const variable *response;
    int32_t axis_of[N_ROLES]; /* -1 where it has none */
    size_t size_of[N_ROLES];
    const double *freqs_hz; /* of each column, as given; NULL for impulse responses */
    bool freqs_are_absolute;
    double tap_interval_s, first_delay_s;
} arrangement;

fade_status arrange(reader *r, catalogue *c, arrangement *a, fade_error *err);

#endif
