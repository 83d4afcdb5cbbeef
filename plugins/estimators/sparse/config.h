#ifndef SPARSE_CONFIG_H
#define SPARSE_CONFIG_H

#include <fadescope/base.h>

typedef enum { METHOD_REFINED, METHOD_ORDERED } sparse_method;
typedef enum { STOP_NOISE, STOP_TAPS, STOP_ITERATIONS } stop_rule;

typedef struct {
    int32_t method; /* sparse_method */
    int32_t stop;   /* stop_rule */
    int64_t max_taps, iterations;
    double false_alarm;
    bool smoothing, dense;
} sparse_config;

#endif
