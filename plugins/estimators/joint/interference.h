/* Another transmitter on our pilots, as the residual shows it. */
#ifndef JOINT_INTERFERENCE_H
#define JOINT_INTERFERENCE_H

#include "model.h"

/* Sums over neighbouring pilots of the residual's phase step u, with old frames forgotten. Start
 * from {0}. */
typedef struct {
    double complex fourth;  /* of u^4 */
    double multipath;       /* the most of that which unfitted multipath explains */
    double count, variance; /* of the terms, and of `fourth` in noise alone */
} interference_detector;

/* `residual` is laid out like the observation's values, and has this energy. `scratch` holds a
 * comb. */
void interference_add(interference_detector *d, const observation *o, const fade_cf *residual,
                      double energy, fade_cf *scratch);
bool interference_found(const interference_detector *d);

/* The residual's power in a path's own beam, over its mean on one antenna: 1 for noise, and up to
 * the number of antennas for an interferer from that direction. */
double beam_noise_ratio(const axes *a, const model *m, uint32_t path, const fade_cf *residual,
                        fade_cf *scratch);

#endif
