/* Scans over direction that give the fit its starting points. */
#ifndef MUSIC_DIRECTION_SCAN_H
#define MUSIC_DIRECTION_SCAN_H

#include "fit.h"

typedef struct {
    fitter *fit;
    double complex *units; /* [grid][m]: each response, less the known waves, at unit length */
    double complex *parts; /* [grid][signal]: of each eigenvector along it */
    double *score;         /* [grid] */
    size_t *partner;       /* [grid] */
} scanner;

void scan_init(scanner *s, fitter *fit, fade_arena *arena);
/* Adds the highest peak of the MUSIC spectrum of what `w` leaves, and refines all the waves. */
void scan_add(scanner *s, wave_set *w);
/* Also tries the best pair in place of each wave, since the one wave that best fits two coherent
 * ones may be near neither. */
void scan_add_coherent(scanner *s, wave_set *w);
/* Tries the best pair in place of each two waves, to leave a false minimum. True if it did. */
bool scan_exchange(scanner *s, wave_set *w);

#endif
