/* Element-wise arithmetic on the fields of a tile. Outputs overlap no input. */
#ifndef WHITEN_FIELDS_H
#define WHITEN_FIELDS_H

#include <fadescope/base.h>

/* out = gain weight conj(a) b */
void field_weigh(fade_cf *out, float gain, const float *weight, const fade_cf *a, const fade_cf *b,
                 size_t n);
/* out += gain a b */
void field_add_product(fade_cf *out, float gain, const fade_cf *a, const fade_cf *b, size_t n);
/* out += gain conj(a) b */
void field_add_inner(fade_cf *out, float gain, const fade_cf *a, const fade_cf *b, size_t n);
/* out = the sum of conj(a) b over `count` consecutive fields of each */
void field_inner(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t count, size_t n);
/* out = the sum of |a|^2 over `count` consecutive fields */
void field_power(float *out, const fade_cf *a, size_t count, size_t n);
/* out *= weight */
void field_scale(fade_cf *out, const float *weight, size_t n);
/* The sum of weight |a|^2. */
float field_energy(const float *weight, const fade_cf *a, size_t n);
/* Gives each element's vector over `count` fields unit length, unless it is 0. */
void field_normalise(fade_cf *a, size_t count, size_t n, float *scratch);

#endif
