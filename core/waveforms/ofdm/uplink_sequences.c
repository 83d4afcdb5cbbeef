/* The uplink's reference signals: TS 36.211 5.4 and 5.5, as of Release 8. */
#include "uplink.h"

#include <fadescope/dsp.h>
#include <math.h>

enum { GROUPS = 30, SLOTS = 2 * UPLINK_SUBFRAMES, MOST_SLOT_SYMBOLS = 7 };

/* Tables 5.5.1.2-1 and -2: each digit is a phase in eighths of a turn. */
static const char *const one_block[GROUPS] = {
    "713533113153", "113337155153", "115557551517", "711117551537", "731717571713", "153771177351",
    "735553173351", "577715371531", "153177711371", "157337511111", "737115575537", "317733513133",
    "151151115551", "335351137533", "517573133371", "371577113175", "131713337737", "511353553137",
    "531151557715", "731317735757", "751111317157", "737155555175", "115555735153", "117575171371",
    "113133717551", "153313315773", "135535177375", "575753171355", "735373353377", "355775735317"};
static const char *const two_blocks[GROUPS] = {
    "731537135313531171353575", "535551553711131735513115", "373311533331737117577133",
    "751135115771313173115757", "777557113373717517551577", "511371315151177375355511",
    "117735535177171175717375", "533775731313117317135771", "513517535377771555155515",
    "115337573533371151711511", "715537377555755171337173", "133551317555335337537151",
    "133111771537115337535757", "377775733171333711513753", "553131531311337751573113",
    "771513517573131755775557", "753777711531331715151157", "137337517533371137573777",
    "111117375113515711553115", "133175373335171757137355", "753555775753135737173517",
    "551171717315717177335715", "575317575535357131513375", "777733313351373733531733",
    "173375357737377111177573", "171737311775115135115577", "571311577535315351715111",
    "753311375777315573575757", "757715771751151553117377", "117757373713173135517713"};

static uint32_t prime_below(uint32_t n)
{
    for (n--;; n--) {
        uint32_t factor = 2;
        while (factor * factor <= n && n % factor) {
            factor++;
        }
        if (factor * factor > n) {
            return n;
        }
    }
}

void uplink_base_sequence(uint32_t group, uint32_t number, uint32_t length, fade_cf *out)
{
    if (length <= 2 * PRB_WIDTH) {
        const char *digits = (length == PRB_WIDTH ? one_block : two_blocks)[group];
        for (size_t n = 0; n < length; n++) {
            out[n] = fade_turn((digits[n] - '0') / 8.0);
        }
        return;
    }
    const uint32_t prime = prime_below(length);
    const double middle = prime * (group + 1) / 31.0;
    const double root = floor(middle + 0.5) + ((uint32_t)(2 * middle) % 2 ? -1.0 : 1.0) * number;
    for (uint32_t n = 0; n < length; n++) {
        const double m = n % prime;
        out[n] = fade_turn(-root * m * (m + 1) / (2 * prime));
    }
}

/* Eight bits of the Gold sequence, the first lowest. */
static uint32_t gold_byte(uint32_t seed, uint32_t nth)
{
    uint8_t bits[8 * MOST_SLOT_SYMBOLS * SLOTS];
    fade_lte_gold(seed, bits, 8 * ((size_t)nth + 1));
    uint32_t byte = 0;
    for (uint32_t i = 0; i < 8; i++) {
        byte |= (uint32_t)bits[8 * nth + i] << i;
    }
    return byte;
}

static uint32_t slot_symbols(const ofdm_keys *w)
{
    return fade_lte_symbols(&(fade_lte_cell){.extended_prefix = w->prefix}) / 2;
}

/* Of the shared channel's sequence hopping and shift hopping. */
static uint32_t shared_seed(const ofdm_keys *w)
{
    return (uint32_t)(w->cell_id / GROUPS * 32 + (w->cell_id + w->group_assignment) % GROUPS);
}

/* 5.5.1.3 and 5.5.1.4. */
static void slot_sequence(const ofdm_keys *w, uint32_t slot, uint32_t length, fade_cf *out)
{
    const uint32_t id = (uint32_t)w->cell_id;
    const uint32_t hop = w->group_hopping ? gold_byte(id / GROUPS, slot) : 0;
    const uint32_t assigned = w->channel == UPLINK_PUSCH ? (uint32_t)w->group_assignment : 0;
    const bool hops = w->sequence_hopping && !w->group_hopping && length >= 6 * PRB_WIDTH;
    const uint32_t number = hops ? gold_byte(shared_seed(w), slot / 8) >> slot % 8 & 1 : 0;
    uplink_base_sequence((hop + id + assigned) % GROUPS, number, length, out);
}

uint32_t uplink_user_shift(const ofdm_keys *w, uint32_t user)
{
    static const uint32_t granted[] = {0, 6, 3, 4, 2, 8, 10, 9}; /* table 5.5.2.1.1-1 */
    const uint32_t field = w->users.count ? (uint32_t)((const double *)w->users.items)[user] : 0;
    return w->channel == UPLINK_PUSCH ? granted[field] : field;
}

/* Format 1 has three covers in time, or two with the extended prefix. */
static uint32_t covers(const ofdm_keys *w)
{
    return w->prefix ? 2 : 3;
}

/* Format 1's resources in the block that it shares with format 2. */
static uint32_t mixed_resources(const ofdm_keys *w)
{
    return covers(w) * (uint32_t)(w->pucch_mixed_shifts / w->pucch_shift_step);
}

/* 5.4.3. */
uint32_t uplink_control_region(const ofdm_keys *w)
{
    const uint32_t n = (uint32_t)w->pucch_resource, first = (uint32_t)w->pucch_format2_prb;
    if (w->pucch_format != PUCCH_1) {
        return n / PRB_WIDTH;
    }
    const uint32_t per_block = covers(w) * PRB_WIDTH / (uint32_t)w->pucch_shift_step;
    return n < mixed_resources(w)
               ? first
               : first + (w->pucch_mixed_shifts > 0) + (n - mixed_resources(w)) / per_block;
}

/* 5.4.1 and 5.5.2.2.1. Returns the shift before hopping. */
static uint32_t format1_shift(const ofdm_keys *w, uint32_t slot, uint32_t *cover)
{
    const uint32_t c = covers(w), step = (uint32_t)w->pucch_shift_step;
    const uint32_t resource = (uint32_t)w->pucch_resource;
    const bool mixed = resource < mixed_resources(w);
    const uint32_t n_shifts = mixed ? (uint32_t)w->pucch_mixed_shifts : PRB_WIDTH;
    const uint32_t count = c * n_shifts / step;
    uint32_t n = mixed ? resource : (resource - mixed_resources(w)) % count;
    if (slot % 2 && mixed) {
        const uint32_t h = (n + (w->prefix ? 0 : 2)) % count;
        n = h / c + h % c * n_shifts / step;
    } else if (slot % 2) {
        n = c * (n + 1) % (count + 1) - 1;
    }
    *cover = n * step / n_shifts;
    return (n * step + (w->prefix ? *cover : *cover % step)) % n_shifts;
}

/* 5.4.2. */
static uint32_t format2_shift(const ofdm_keys *w, uint32_t slot)
{
    const uint32_t resource = (uint32_t)w->pucch_resource, n = resource % PRB_WIDTH;
    if (resource < PRB_WIDTH * w->pucch_format2_prb) {
        return slot % 2 ? PRB_WIDTH * (n + 1) % (PRB_WIDTH + 1) - 1 : n;
    }
    return (slot % 2 ? 2 * PRB_WIDTH - 2 - n : n + (uint32_t)w->pucch_mixed_shifts + 1) % PRB_WIDTH;
}

void uplink_reference(const ofdm_keys *w, uint32_t subframe, uint32_t user, uint32_t row,
                      fade_cf *out)
{
    static const uint32_t broadcast[] = {0, 2, 3, 4, 6, 8, 9, 10}; /* table 5.5.2.1.1-2 */
    const uplink_plan *p = &w->uplink;
    const uint32_t symbol = p->rows[row].symbol, slot = 2 * subframe + symbol / slot_symbols(w);
    uint32_t shift = uplink_user_shift(w, user), cover = 0;
    if (w->channel == UPLINK_PUSCH) {
        shift += broadcast[w->cyclic_shift] + gold_byte(shared_seed(w), slot_symbols(w) * slot);
    } else if (w->channel == UPLINK_PUCCH) {
        shift =
            gold_byte((uint32_t)w->cell_id, 2 * subframe * slot_symbols(w) + symbol) +
            (w->pucch_format == PUCCH_1 ? format1_shift(w, slot, &cover) : format2_shift(w, slot));
    }
    const double cover_turns = (double)(cover * (row % covers(w))) / covers(w);
    slot_sequence(w, slot, p->count, out);
    for (uint32_t n = 0; n < p->count; n++) {
        out[n] *= fade_turn((double)(shift * n % p->n_shifts) / p->n_shifts + cover_turns);
    }
}
