/* From the keys of an LTE uplink to its grid. */
#include "uplink.h"

#include <math.h>
#include <string.h>

enum {
    SRS_SHIFTS = 8,
    SRS_PRB_STEP = 4,
    LEAST_PILOTS = 12 /* of each user: with fewer the tracker loses the timing */
};

fade_status uplink_check_keys(const ofdm_keys *w, bool is_uplink, const node *map, fade_error *err)
{
    enum { PUSCH = 1 << UPLINK_PUSCH, SRS = 1 << UPLINK_SRS, PUCCH = 1 << UPLINK_PUCCH };
    enum { ALL = PUSCH | SRS | PUCCH, NO_CELL = ALL + 1 };
    static const struct {
        const char *key;
        uint32_t channels;
    } uses[] = {{"cell_id", ALL},
                {"channel", ALL},
                {"group_hopping", ALL},
                {"sequence_hopping", ALL},
                {"group_assignment", ALL},
                {"cyclic_shift", ALL},
                {"longest_pause_s", ALL},
                {"users", PUSCH | SRS},
                {"prb", PUSCH | SRS | NO_CELL},
                {"first_prb", PUSCH | SRS | NO_CELL},
                {"srs_comb", SRS},
                {"pucch_format", PUCCH},
                {"pucch_resource", PUCCH},
                {"pucch_shift_step", PUCCH},
                {"pucch_mixed_shifts", PUCCH},
                {"pucch_format2_prb", PUCCH}};
    const bool has_cell = is_uplink && w->cell_id != FADE_ABSENT;
    for (size_t i = 0; i < FADE_COUNT(uses); i++) {
        const node *given = node_get(map, uses[i].key);
        if (given && given->kind != NODE_NULL &&
            !(uses[i].channels & (has_cell ? 1U << w->channel : NO_CELL))) {
            return node_error(given, err, "%s",
                              has_cell ? "has no effect on this channel; remove it"
                              : is_uplink
                                  ? "needs cell_id, the cell's physical identity as a number"
                                  : "has no effect with these pilots; remove it");
        }
    }
    return FADE_OK;
}

void uplink_place(const ofdm_keys *w, int64_t first_prb, fade_signal *signal)
{
    const fade_lte_cell cell = {.extended_prefix = w->prefix};
    for (uint32_t k = 0; k < signal->n_subcarriers; k++) {
        ((int32_t *)signal->bins)[k] = (int32_t)(PRB_WIDTH * (2 * first_prb - w->cell_prb) / 2 + k);
    }
    for (uint32_t s = 0; s < signal->n_symbols; s++) {
        ((uint32_t *)signal->prefixes)[s] =
            fade_lte_prefix(&cell, s) * signal->fft_size / FADE_LTE_BODY;
    }
    signal->bin_offset = 0.5;
    signal->spreading = FADE_SPREAD_DFT;
}

static const char *control_fault(const ofdm_keys *w)
{
    const int64_t in_mixed = w->pucch_resource - PRB_WIDTH * w->pucch_format2_prb;
    if (w->pucch_mixed_shifts % w->pucch_shift_step) {
        return "pucch_mixed_shifts must be a multiple of pucch_shift_step";
    }
    if (w->pucch_format > PUCCH_2 && w->prefix) {
        return "formats 2a and 2b have the normal prefix only";
    }
    /* Two of the mixed block's shifts are guards. */
    if (w->pucch_format != PUCCH_1 &&
        in_mixed >= (w->pucch_mixed_shifts ? PRB_WIDTH - 2 - w->pucch_mixed_shifts : 0)) {
        return "pucch_resource lies past format 2's resources; see pucch_format2_prb";
    }
    return uplink_control_region(w) >= w->cell_prb / 2 * 2
               ? "pucch_resource lies past the middle of the cell's band"
               : NULL;
}

static const char *allocation_fault(const ofdm_keys *w)
{
    const double *fields = w->users.items;
    if (w->first_prb + w->prb > w->cell_prb) {
        return "first_prb and prb must lie within cell_prb";
    }
    if (w->channel == UPLINK_SRS && w->prb % SRS_PRB_STEP) {
        return "a sounding signal's prb is a multiple of 4";
    }
    if (w->users.count > UPLINK_MAX_USERS || (w->users.given && w->users.count == 0)) {
        return "users must list 1 to 6 cyclic shifts";
    }
    for (size_t i = 0; i < w->users.count; i++) {
        for (size_t j = 0; j <= i; j++) {
            if (fields[i] != floor(fields[i]) || (j < i && fields[i] == fields[j])) {
                return "users must be whole numbers, and all different";
            }
        }
    }
    return NULL;
}

/* Tables 5.5.2.2.2-1 and 5.4.3-1. The two slots lie at opposite edges. Returns the blocks spanned.
 */
static uint32_t plan_control(ofdm_keys *w, uint32_t slot_symbols)
{
    static const uint32_t symbols[2][2][4] = {{{2, 3, 4}, {2, 3}}, {{1, 5}, {3}}}; /* end with 0 */
    const uint32_t *in_slot = symbols[w->pucch_format != PUCCH_1][w->prefix];
    const uint32_t region = uplink_control_region(w), span = (uint32_t)w->cell_prb - region / 2 * 2;
    uplink_plan *p = &w->uplink;
    for (uint32_t slot = 0; slot < 2; slot++) {
        for (size_t i = 0; in_slot[i]; i++, p->n_rows++) {
            p->rows[p->n_rows].symbol = slot * slot_symbols + in_slot[i];
            p->rows[p->n_rows].column = (region + slot) % 2 * (span - 1) * PRB_WIDTH;
        }
    }
    p->count = PRB_WIDTH;
    p->n_covered = w->pucch_format == PUCCH_1 ? p->n_rows / 2 : 1;
    w->first_prb = region / 2;
    return span;
}

/* Returns the resource blocks that the grid spans. */
static uint32_t make_plan(ofdm_keys *w, uint32_t n_symbols)
{
    uplink_plan *p = &w->uplink;
    *p = (uplink_plan){.n_users = w->users.count ? (uint32_t)w->users.count : 1,
                       .n_slots = 2,
                       .count = PRB_WIDTH * (uint32_t)w->prb,
                       .stride = 1,
                       .n_shifts = PRB_WIDTH,
                       .n_covered = 1};
    uint32_t span = (uint32_t)w->prb;
    if (w->channel == UPLINK_PUCCH) {
        span = plan_control(w, n_symbols / 2);
    } else if (w->channel == UPLINK_SRS) {
        p->n_slots = p->n_rows = 1;
        p->rows[0].symbol = n_symbols - 1;
        p->rows[0].column = (uint32_t)w->srs_comb;
        p->stride = 2;
        p->count /= 2;
        p->n_shifts = SRS_SHIFTS;
    } else {
        p->n_rows = 2;
        p->rows[0].symbol = n_symbols / 2 - 4;
        p->rows[1].symbol = n_symbols - 4;
    }
    p->shift_gap = p->n_shifts;
    for (uint32_t i = 0; i < p->n_users * p->n_users; i++) {
        const uint32_t gap = (p->n_shifts + uplink_user_shift(w, i / p->n_users) -
                              uplink_user_shift(w, i % p->n_users)) %
                             p->n_shifts;
        p->shift_gap = gap && gap < p->shift_gap ? gap : p->shift_gap;
    }
    p->thinning = (uint32_t)ceil((double)p->n_shifts / p->shift_gap);
    return span;
}

static void fill_pilots(const ofdm_keys *w, const fade_signal *signal, fade_cf *pilots)
{
    const uplink_plan *p = &w->uplink;
    fade_cf values[UPLINK_MAX_PILOTS];
    for (uint32_t plane = 0; plane < UPLINK_SUBFRAMES * p->n_users; plane++) {
        for (uint32_t row = 0; row < p->n_rows; row++) {
            fade_cf *out =
                pilots + p->rows[row].column +
                ((size_t)plane * signal->n_symbols + p->rows[row].symbol) * signal->n_subcarriers;
            uplink_reference(w, plane / p->n_users, plane % p->n_users, row, values);
            for (size_t n = 0; n < p->count; n++) {
                out[n * p->stride] = values[n];
            }
        }
    }
}

fade_status uplink_describe(fade_arena *arena, ofdm_keys *w, const node *map, fade_signal *signal,
                            fade_error *err)
{
    const char *fault = w->antennas != 1
                            ? "each of `users` is one transmit antenna; remove `antennas`"
                        : w->channel == UPLINK_PUCCH ? control_fault(w)
                                                     : allocation_fault(w);
    if (fault) {
        return node_error(map, err, "%s", fault);
    }
    signal->n_symbols = fade_lte_symbols(&(fade_lte_cell){.extended_prefix = w->prefix});
    signal->n_subcarriers = PRB_WIDTH * make_plan(w, signal->n_symbols);
    signal->n_tx = w->uplink.n_users;
    signal->n_pilot_frames = UPLINK_SUBFRAMES;
    signal->fft_size = fade_lte_fft_size((uint32_t)w->cell_prb);
    signal->rate_hz = signal->fft_size * FADE_LTE_SPACING_HZ;
    if (w->uplink.count < LEAST_PILOTS * w->uplink.thinning) {
        return node_error(node_get(map, "users"), err,
                          "shifts this close cannot be told apart on %lld resource blocks",
                          (long long)w->prb);
    }
    if (signal->payload && (w->channel != UPLINK_PUSCH || signal->n_tx > 1)) {
        return node_error(node_get(map, "payload"), err, "needs the shared channel with one user");
    }
    const size_t plane = (size_t)signal->n_symbols * signal->n_subcarriers;
    fade_cf *pilots =
        fade_arena_alloc(arena, plane * UPLINK_SUBFRAMES * signal->n_tx, sizeof *pilots);
    if (pilots) {
        fill_pilots(w, signal, pilots);
    }
    signal->pilots = pilots;
    if (!pilots || !describe_plain_grid(arena, signal, 0)) {
        return node_error(map, err, "no memory");
    }
    uplink_place(w, w->first_prb, signal);
    if (w->channel != UPLINK_PUSCH) {
        uint8_t *elements = (uint8_t *)signal->elements;
        for (size_t i = 0; i < plane; i++) {
            elements[i] = elements[i] == FADE_ELEMENT_DATA ? FADE_ELEMENT_UNUSED : elements[i];
        }
        signal->n_data = 0;
        signal->spreading = FADE_SPREAD_NONE;
    }
    return FADE_OK;
}
