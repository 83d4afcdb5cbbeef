/* The cell search of TS 38.213 4.1: the PSS gives timing and frequency, the SSS the cell, the DM-RS
 * the beam, and the PBCH's CRC the proof. Each step stops most false candidates before the next. */
#include "reader.h"
#include "block_fit.h"
#include "frontend/describe.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum {
    WIDTH = FADE_NR_SUBCARRIERS,
    GROUPS = FADE_NR_CELLS / SECTORS,
    SEQUENCES = 8, /* of the DM-RS */
    PRIMARY_SYMBOL = 0,
    SECONDARY_SYMBOL = 2,
    REACH = SSB_BODY / 4, /* of a timing estimate, either way */
};

/* Until the paths are known, the strongest is taken to lie in the middle of them. */
#define BACKOFF (SSB_PREFIX / 2.0)
/* Noise scores an exponential of mean 1, so one of 336 wrong cells passes this in 4% of tries. */
#define SECONDARY_THRESHOLD 9.0

struct ssb_reader {
    fade_arena arena;
    samples *input;
    uint32_t numerology;
    double spacing_hz, scale, threshold;
    fade_signal signal, first_symbol;
    demod *block_demod, *symbol_demod;
    fade_fft *to_delay;
    fade_cf *grid, *channel, *pilots, *in, *out;
    float primary[SECTORS][FADE_NR_SYNC_LENGTH];
    float secondary[FADE_NR_CELLS][FADE_NR_SYNC_LENGTH];
};

ssb_reader *ssb_reader_create(samples *input, uint32_t numerology)
{
    fade_arena arena = {0};
    ssb_reader *r = fade_arena_alloc(&arena, 1, sizeof *r);
    if (!r) {
        return NULL;
    }
    const size_t n_rx = input->n_rx;
    r->arena = arena;
    r->input = input;
    r->numerology = numerology;
    r->spacing_hz = nr_spacing_hz(numerology);
    r->scale = input->rate_hz / (r->spacing_hz * SSB_BODY);
    /* Within 2% of what the mean of n_rx exponentials exceeds once in 10,000. */
    r->threshold = 1 + 3.7 / sqrt((double)n_rx) + 4.5 / (double)n_rx;
    r->signal = (fade_signal){.struct_size = sizeof r->signal,
                              .type = FADE_WAVEFORM_NR,
                              .modulation = FADE_QPSK,
                              .n_symbols = FADE_NR_SYMBOLS,
                              .n_subcarriers = WIDTH,
                              .fft_size = SSB_BODY,
                              .rate_hz = r->spacing_hz * SSB_BODY};
    if (describe_plain_grid(&r->arena, &r->signal, SSB_PREFIX)) {
        r->first_symbol = r->signal;
        r->first_symbol.n_symbols = 1;
        r->block_demod = demod_create(&r->signal, r->scale, input->n_rx);
        r->symbol_demod = demod_create(&r->first_symbol, r->scale, input->n_rx);
    }
    r->to_delay = fade_fft_create(SSB_BODY, FADE_FFT_INVERSE);
    r->grid = fade_arena_alloc(&r->arena, n_rx * FADE_NR_ELEMENTS, sizeof(fade_cf));
    r->channel = fade_arena_alloc(&r->arena, n_rx * WIDTH, sizeof(fade_cf));
    r->pilots = fade_arena_alloc(&r->arena, FADE_NR_ELEMENTS, sizeof(fade_cf));
    r->in = fade_arena_alloc(&r->arena, SSB_BODY, sizeof(fade_cf));
    r->out = fade_arena_alloc(&r->arena, SSB_BODY, sizeof(fade_cf));
    if (r->arena.failed || !r->block_demod || !r->symbol_demod || !r->to_delay) {
        ssb_reader_destroy(r);
        return NULL;
    }
    for (uint32_t sector = 0; sector < SECTORS; sector++) {
        fade_nr_primary(sector, r->primary[sector]);
    }
    for (uint32_t cell_id = 0; cell_id < FADE_NR_CELLS; cell_id++) {
        fade_nr_secondary(cell_id, r->secondary[cell_id]);
    }
    return r;
}

void ssb_reader_destroy(ssb_reader *r)
{
    if (r) {
        demod_destroy(r->block_demod);
        demod_destroy(r->symbol_demod);
        fade_fft_destroy(r->to_delay);
        fade_arena_free(&r->arena);
    }
}

const fade_signal *ssb_reader_signal(const ssb_reader *r)
{
    return &r->signal;
}

fade_cf *ssb_reader_grid(ssb_reader *r, const timing *where)
{
    demod_run(r->block_demod, r->input, where, r->grid);
    return r->grid;
}

static timing timing_at(const ssb_reader *r, double start, double offset_hz)
{
    return (timing){.start = start,
                    .scale = r->scale,
                    .cfo_turns = offset_hz / r->input->rate_hz,
                    .backoff = BACKOFF};
}

/* The peak of a sync signal's delay profile over the profile's mean. `rows` is the first antenna's
 * symbol, and the others follow at `stride`. Moves the timing to the peak. */
static double find_peak(ssb_reader *r, const fade_cf *rows, size_t stride, const float *sequence,
                        timing *where)
{
    float profile[SSB_BODY] = {0};
    double mean = 0;
    for (size_t rx = 0; rx < r->input->n_rx; rx++) {
        for (size_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
            r->in[n] = rows[rx * stride + FADE_NR_SYNC_FIRST + n] * sequence[n];
        }
        mean += fade_energy(r->in, FADE_NR_SYNC_LENGTH);
        fade_fft_run(r->to_delay, r->in, r->out);
        for (size_t m = 0; m < SSB_BODY; m++) {
            profile[m] += fade_power(r->out[m]);
        }
    }
    size_t peak = SSB_BODY;
    float highest = 0;
    for (size_t m = SSB_BODY - REACH; m <= SSB_BODY + REACH; m++) {
        if (profile[m % SSB_BODY] > highest) {
            highest = profile[m % SSB_BODY];
            peak = m;
        }
    }
    const double left = profile[(peak - 1) % SSB_BODY], right = profile[(peak + 1) % SSB_BODY];
    const double bend = 2 * highest - left - right;
    const double between = bend > fabs(right - left) ? (right - left) / (2 * bend) : 0;
    timing_move(where, (double)peak - SSB_BODY + between);
    return mean > 0 ? highest / mean : 0;
}

void ssb_reader_search(ssb_reader *r, double offset_hz, int64_t first, int64_t end,
                       candidate_list *list)
{
    const int64_t hop = (int64_t)(r->scale * SSB_BODY / WINDOWS_PER_BODY);
    for (int64_t position = first; position < end; position += hop) {
        const timing window = timing_at(r, (double)position, offset_hz);
        demod_run(r->symbol_demod, r->input, &window, r->grid);
        for (uint32_t sector = 0; sector < SECTORS; sector++) {
            timing where = window;
            const double score = find_peak(r, r->grid, WIDTH, r->primary[sector], &where);
            if (score > r->threshold) {
                candidates_add(list,
                               &(candidate){r->numerology, sector, where.start, offset_hz, score});
            }
        }
    }
}

/* Moves the timing to a sync signal's strongest path, if it has one. */
static bool lock_on(ssb_reader *r, size_t symbol, const float *sequence, timing *where)
{
    ssb_reader_grid(r, where);
    if (!(find_peak(r, r->grid + symbol * WIDTH, FADE_NR_ELEMENTS, sequence, where) >
          0.8 * r->threshold)) {
        return false;
    }
    ssb_reader_grid(r, where);
    return true;
}

static block_fit fit_symbols(ssb_reader *r, uint32_t first, uint32_t end, uint32_t filter)
{
    block_fit fit = {r->input->n_rx, r->grid, r->pilots, first, end, filter, .channel = r->channel};
    block_fit_run(&fit);
    return fit;
}

/* The PSS is left out: it may be stronger than the rest, and other cells may share it. */
static block_fit fit_broadcast(ssb_reader *r, uint32_t filter)
{
    return fit_symbols(r, PRIMARY_SYMBOL + 1, FADE_NR_SYMBOLS, filter);
}

static frequency_error correct_frequency(ssb_reader *r, const block_fit *fit, timing *where)
{
    const frequency_error error = block_fit_frequency(fit, BACKOFF / SSB_BODY);
    where->cfo_turns += error.subcarriers * r->spacing_hz / r->input->rate_hz;
    ssb_reader_grid(r, where);
    return error;
}

static uint32_t best_sequence(ssb_reader *r, uint32_t cell_id)
{
    uint32_t best = 0;
    double most = -INFINITY;
    for (uint32_t sequence = 0; sequence < SEQUENCES; sequence++) {
        fade_nr_references(cell_id, sequence, r->pilots);
        const double energy = fit_broadcast(r, WIDE_FILTER).energy;
        best = energy > most ? sequence : best;
        most = fmax(most, energy);
    }
    return best;
}

static bool decode_broadcast(ssb_reader *r, uint32_t cell_id, fade_nr_block *block)
{
    const uint32_t sequence = best_sequence(r, cell_id);
    fade_nr_references(cell_id, sequence, r->pilots);
    fade_cf turns[FADE_NR_SYMBOLS];
    fade_ramp(turns, FADE_NR_SYMBOLS, 0, -fit_broadcast(r, WIDE_FILTER).step_turns);
    uint16_t elements[FADE_NR_PBCH_ELEMENTS];
    fade_nr_pbch_elements(cell_id, elements);
    float llr[FADE_NR_PBCH_BITS];
    for (size_t i = 0; i < FADE_NR_PBCH_ELEMENTS; i++) {
        fade_cf sum = 0;
        for (size_t rx = 0; rx < r->input->n_rx; rx++) {
            sum += r->grid[rx * FADE_NR_ELEMENTS + elements[i]] *
                   conjf(r->channel[rx * WIDTH + elements[i] % WIDTH]);
        }
        llr[2 * i] = crealf(sum * turns[elements[i] / WIDTH]);
        llr[2 * i + 1] = cimagf(sum * turns[elements[i] / WIDTH]);
    }
    *block = (fade_nr_block){.cell_id = cell_id, .index = sequence, .max_blocks = 8};
    if (fade_nr_pbch_decode(llr, block)) {
        return true;
    }
    /* In a band with four blocks, the upper sequences mean the second half of the frame. */
    *block = (fade_nr_block){.cell_id = cell_id, .index = sequence % 4, .max_blocks = 4};
    return sequence >= 4 && fade_nr_pbch_decode(llr, block) && fade_nr_half_frame(block->payload);
}

bool ssb_reader_decode(ssb_reader *r, const candidate *place, uint32_t cell_id, ssb *found)
{
    timing where = timing_at(r, place->start, place->offset_hz);
    *found = (ssb){.numerology = r->numerology};
    if (!lock_on(r, SECONDARY_SYMBOL, r->secondary[cell_id], &where) ||
        !decode_broadcast(r, cell_id, &found->block)) {
        return false;
    }
    fade_nr_grid(&found->block, r->pilots);
    /* The fit takes up a part of the leakage, so one pass leaves about a fifth of the error. */
    for (size_t pass = 0; pass < 3; pass++) {
        const block_fit fit = fit_broadcast(r, NARROW_FILTER);
        found->offset_standard_error_hz =
            correct_frequency(r, &fit, &where).standard_error * r->spacing_hz;
    }
    found->step_turns = fit_broadcast(r, NARROW_FILTER).step_turns;
    found->start = where.start;
    found->offset_hz = where.cfo_turns * r->input->rate_hz;
    return true;
}

/* Each cell's SSS against the PSS's channel, whatever the phase between the two symbols. */
static void score_cells(const ssb_reader *r, uint32_t sector, double *scores)
{
    fade_cf matched[FADE_NR_SYNC_LENGTH] = {0};
    for (size_t rx = 0; rx < r->input->n_rx; rx++) {
        const fade_cf *row = r->grid + rx * FADE_NR_ELEMENTS + (size_t)SECONDARY_SYMBOL * WIDTH;
        for (size_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
            matched[n] += row[FADE_NR_SYNC_FIRST + n] *
                          conjf(r->channel[rx * WIDTH + FADE_NR_SYNC_FIRST + n]);
        }
    }
    /* In double precision, since this is the fourth power of the input's scale. */
    double energy = 0;
    for (size_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
        energy += pow(cabs(matched[n]), 2);
    }
    for (size_t group = 0; group < GROUPS; group++) {
        const float *sequence = r->secondary[SECTORS * group + sector];
        float re = 0, im = 0;
#pragma omp simd reduction(+ : re, im)
        for (size_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
            re += crealf(matched[n]) * sequence[n];
            im += cimagf(matched[n]) * sequence[n];
        }
        scores[group] = energy > 0 ? ((double)re * re + (double)im * im) / energy : 0;
    }
}

/* Each cell's SSS by its own delay profile, which needs no channel but takes a transform each. */
static void score_cells_alone(ssb_reader *r, uint32_t sector, const timing *where, double *scores)
{
    const fade_cf *row = ssb_reader_grid(r, where) + (size_t)SECONDARY_SYMBOL * WIDTH;
    for (size_t group = 0; group < GROUPS; group++) {
        timing moved = *where;
        scores[group] =
            find_peak(r, row, FADE_NR_ELEMENTS, r->secondary[SECTORS * group + sector], &moved);
    }
}

/* Takes the best score out, and returns its group, or GROUPS if it is not over the threshold. */
static uint32_t take_best(double *scores, double threshold)
{
    uint32_t best = 0;
    for (uint32_t group = 1; group < GROUPS; group++) {
        best = scores[group] > scores[best] ? group : best;
    }
    const bool is_over = scores[best] > threshold;
    scores[best] = 0;
    return is_over ? best : GROUPS;
}

size_t ssb_reader_identify(ssb_reader *r, const candidate *place, ssb *found)
{
    timing where = timing_at(r, place->start, place->offset_hz);
    if (!lock_on(r, PRIMARY_SYMBOL, r->primary[place->sector], &where)) {
        return 0;
    }
    memset(r->pilots, 0, WIDTH * sizeof *r->pilots);
    for (size_t n = 0; n < FADE_NR_SYNC_LENGTH; n++) {
        r->pilots[FADE_NR_SYNC_FIRST + n] = r->primary[place->sector][n];
    }
    const block_fit fit = fit_symbols(r, PRIMARY_SYMBOL, PRIMARY_SYMBOL + 1, WIDE_FILTER);
    correct_frequency(r, &fit, &where);
    fit_symbols(r, PRIMARY_SYMBOL, PRIMARY_SYMBOL + 1, WIDE_FILTER);
    double scores[GROUPS];
    score_cells(r, place->sector, scores);
    const candidate closer = {.start = where.start,
                              .offset_hz = where.cfo_turns * r->input->rate_hz};
    const uint32_t first = take_best(scores, SECONDARY_THRESHOLD);
    if (first == GROUPS || !ssb_reader_decode(r, &closer, SECTORS * first + place->sector, found)) {
        return 0;
    }
    /* Other cells may hide behind the same PSS, whose channel is then mostly the first one's. */
    where = timing_at(r, found->start, found->offset_hz);
    score_cells_alone(r, place->sector, &where, scores);
    scores[first] = 0;
    size_t n_found = 1;
    for (size_t rank = 1; rank < CELLS_AT_A_PLACE; rank++) {
        const uint32_t group = take_best(scores, r->threshold);
        n_found += group < GROUPS &&
                   ssb_reader_decode(r, &closer, SECTORS * group + place->sector, found + n_found);
    }
    return n_found;
}
