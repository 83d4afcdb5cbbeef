/* A set of wavefronts and their gains. */
#ifndef JOINT_MODEL_H
#define JOINT_MODEL_H

#include "axes.h"

typedef struct {
    uint32_t n_paths, capacity;
    position *paths;
    double complex *gains; /* [group][capacity] */
    double ridge;          /* the weight of the gains' power in the cost */
    /* Set by normal_solve. */
    double residual;  /* energy */
    double cost;      /* with the ridge's share */
    double *gradient; /* [active axis][path]: half the cost's rate of descent */
} model;

static inline double power_of(double complex z)
{
    return creal(z) * creal(z) + cimag(z) * cimag(z);
}

void model_init(model *m, const observation *o, uint32_t capacity, fade_arena *arena);
void model_copy(model *to, const model *from, const observation *o);
void model_append(model *m, const model *one, const observation *o);
void model_remove(model *m, uint32_t path, const observation *o);
/* The energy that the path would have in the data by itself. */
double model_energy(const model *m, uint32_t path, const observation *o);

#endif
