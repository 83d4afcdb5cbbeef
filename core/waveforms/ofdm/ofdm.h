/* What the files of the ofdm waveform share. */
#ifndef CORE_WAVEFORMS_OFDM_OFDM_H
#define CORE_WAVEFORMS_OFDM_OFDM_H

#include "frontend/search.h"
#include "waveforms/waveform.h"

enum { UPLINK_MAX_USERS = 6, UPLINK_MAX_ROWS = 6 };

typedef enum { UPLINK_PUSCH, UPLINK_SRS, UPLINK_PUCCH } uplink_channel;
typedef enum { PUCCH_1, PUCCH_2, PUCCH_2A, PUCCH_2B } pucch_format;

/* Where an LTE uplink's reference signals lie in a subframe's grid. */
typedef struct {
    uint32_t n_users; /* 0 unless the keys name a cell */
    uint32_t n_slots; /* that have rows; each has as many */
    uint32_t n_rows;
    struct {
        uint32_t symbol, column;
    } rows[UPLINK_MAX_ROWS];
    uint32_t count, stride; /* of the pilots in a row */
    uint32_t n_shifts;      /* cyclic shifts in a turn, which are orthogonal over as many pilots */
    uint32_t n_covered;     /* rows in a row that an orthogonal cover spans */
    uint32_t shift_gap;     /* the least between two users; n_shifts for one user */
    uint32_t thinning;      /* a user keeps one of this many pilots */
} uplink_plan;

typedef struct {
    const char *pilots;
    int64_t fft_size, cp_length, subcarriers, symbols, antennas, pilot_spacing, pilot_interval;
    int64_t cell_prb, prb, first_prb;
    int32_t prefix;

    int64_t cell_id, group_assignment, cyclic_shift, srs_comb;
    int64_t pucch_resource, pucch_shift_step, pucch_mixed_shifts, pucch_format2_prb;
    int32_t channel, pucch_format;
    bool group_hopping, sequence_hopping;
    fade_list users;
    double longest_pause_s;
    uplink_plan uplink; /* worked out from the keys */
} ofdm_keys;

/* The signal's sizes and pilots, from a built-in pattern or a file. */
fade_status describe_pilots(fade_arena *arena, ofdm_keys *w, const node *map, fade_signal *signal,
                            fade_error *err);
search_method search_ofdm;

#endif
