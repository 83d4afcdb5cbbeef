/* The Viterbi decoder of Wi-Fi's convolutional code, fed a symbol at a time. */
#ifndef CORE_WAVEFORMS_WIFI_VITERBI_H
#define CORE_WAVEFORMS_WIFI_VITERBI_H

#include <fadescope/base.h>

enum { WIFI_MEMORY = 6, WIFI_STATES = 1 << WIFI_MEMORY, WIFI_MAX_SOFT = 127 };

typedef struct {
    int16_t metrics[WIFI_STATES];
    int16_t signs[WIFI_MEMORY][2][WIFI_STATES]; /* of both coded bits, for staying in a place */
    uint64_t *decisions; /* [step]: a bit for each place whose path has crossed */
    size_t n_steps;
} wifi_viterbi;

/* The caller checks the arena, and takes no more than `most_steps` after a start. */
void wifi_viterbi_init(wifi_viterbi *v, size_t most_steps, fade_arena *arena);
void wifi_viterbi_start(wifi_viterbi *v);
/* Step i has the coded bits soft[places[2 i]] and soft[places[2 i + 1]]. A positive value means 1,
 * and none is larger than WIFI_MAX_SOFT. */
void wifi_viterbi_run(wifi_viterbi *v, const int16_t *soft, const uint16_t *places, size_t n_steps);
/* Writes the likeliest bits that end in the zero state, eight to a byte and the first lowest, and
 * forgets them. */
void wifi_viterbi_finish(wifi_viterbi *v, uint8_t *bytes);

#endif
