/* GNU Radio's serialised polymorphic types: a type byte, then a big-endian body with no length. */
#ifndef RECORDING_PMT_H
#define RECORDING_PMT_H

#include <fadescope/base.h>

typedef enum {
    PMT_TRUE = 0,
    PMT_FALSE = 1,
    PMT_SYMBOL = 2,
    PMT_INT32 = 3,
    PMT_DOUBLE = 4,
    PMT_COMPLEX = 5,
    PMT_NIL = 6,
    PMT_PAIR = 7,
    PMT_VECTOR = 8,
    PMT_DICT = 9,
    PMT_UNIFORM = 10,
    PMT_UINT64 = 11,
    PMT_TUPLE = 12,
    PMT_INT64 = 13,
} pmt_type;

/* After a failure every call does nothing, so that a caller checks once. */
typedef struct {
    const uint8_t *at, *end;
    bool failed;
} pmt_cursor;

/* An unsigned integer of `count` bytes. */
uint64_t pmt_take(pmt_cursor *c, size_t count, bool big_endian);
/* Passes over one value, nested up to 32 deep. */
void pmt_skip(pmt_cursor *c);
/* A number of any real type; NaN for anything else, and outside 0 to `max`. */
double pmt_number(pmt_cursor *c, double max);
/* An rx_time, which is a tuple of whole seconds and a fraction. */
bool pmt_time(pmt_cursor *c, uint64_t *whole_s, double *fraction_s);
bool pmt_is_symbol(pmt_cursor c, const char *name);

#endif
