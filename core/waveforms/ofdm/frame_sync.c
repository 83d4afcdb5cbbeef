/* The prefix gives the symbol's timing and the offset within a subcarrier. The pilots then give
 * the frame's first symbol and the whole subcarriers of offset. */
#include "ofdm.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { ANTENNAS = 4, CHUNK = 4096, MAX_TERMS = 2048 };

/* Two neighbouring pilots of one antenna. Their product hardly depends on the channel. */
typedef struct {
    uint32_t symbol, k, step;
    fade_cf turn;
} term;

typedef struct {
    fade_arena arena;
    const search *s;
    uint32_t antennas[ANTENNAS], n_antennas;
    size_t frame_length, n_frames;
    term *terms;
    size_t n_terms;
    fade_cf *bins; /* [antenna][symbol of the search][bin] */
} ofdm_search;

/* Running sums, over one frame, of each sample times the one a symbol's body later. */
static double complex *fold_prefixes(ofdm_search *o)
{
    samples *in = o->s->samples;
    const size_t lag = o->s->signal->fft_size, length = o->frame_length;
    double complex *sums = fade_arena_alloc(&o->arena, length + 1, sizeof *sums), total = 0;
    fade_cf *now = fade_arena_alloc(&o->arena, (size_t)CHUNK * in->n_rx, sizeof *now);
    fade_cf *later = fade_arena_alloc(&o->arena, (size_t)CHUNK * in->n_rx, sizeof *later);
    if (o->arena.failed) {
        return NULL;
    }
    for (size_t done = 0; done + lag < o->s->count; done += CHUNK) {
        const size_t left = o->s->count - lag - done, count = left < CHUNK ? left : CHUNK;
        samples_read(in, o->s->first + (int64_t)done, count, NULL, now, CHUNK);
        samples_read(in, o->s->first + (int64_t)(done + lag), count, NULL, later, CHUNK);
        for (size_t i = 0, place = done % length; i < count;
             i++, place = place + 1 < length ? place + 1 : 0) {
            for (size_t a = 0; a < o->n_antennas; a++) {
                const size_t at = (size_t)o->antennas[a] * CHUNK + i;
                sums[place + 1] += later[at] * conjf(now[at]);
            }
        }
    }
    for (size_t i = 1; i <= length; i++) {
        total += sums[i];
    }
    /* A steady tone correlates everywhere, so taking out the mean takes out the tone. */
    for (size_t i = 1; i <= length; i++) {
        sums[i] += sums[i - 1] - total / (double)length;
    }
    return sums;
}

static void find_symbols(const ofdm_search *o, const double complex *sums, timing *where)
{
    const fade_signal *signal = o->s->signal;
    const size_t length = o->frame_length, symbol = signal->fft_size + signal->prefixes[0];
    const bool even = length == symbol * signal->n_symbols;
    double complex best = 0;
    for (size_t start = 0; start < (even ? symbol : length); start++) {
        double complex sum = 0;
        for (size_t s = 0, at = start; s < signal->n_symbols; s++) {
            sum += sums[(at + signal->prefixes[s]) % length] - sums[at % length];
            at += signal->prefixes[s] + signal->fft_size;
        }
        if (creal(sum * conj(sum)) > creal(best * conj(best))) {
            best = sum;
            where->start = (double)start;
        }
    }
    const double fraction = carg(best) / (2 * FADE_PI) - signal->bin_offset;
    where->cfo_turns = (fraction - rint(fraction)) / signal->fft_size;
}

static void list_terms(ofdm_search *o)
{
    const fade_signal *signal = o->s->signal;
    const size_t rows = (size_t)signal->n_tx * signal->n_symbols;
    size_t total = 0, seen = 0;
    for (size_t i = 0; i < rows * signal->n_subcarriers; i++) {
        total += signal->pilots[i] != 0;
    }
    const size_t thinning = total / MAX_TERMS + 1;
    for (size_t row = 0; row < rows; row++) {
        const fade_cf *p = signal->pilots + row * signal->n_subcarriers;
        for (uint32_t k = 0, before = UINT32_MAX; k < signal->n_subcarriers; k++) {
            if (p[k] != 0 && before != UINT32_MAX && seen++ % thinning == 0) {
                const fade_cf turn = p[before] * conjf(p[k]);
                o->terms[o->n_terms++] = (term){(uint32_t)(row % signal->n_symbols), before,
                                                k - before, turn / cabsf(turn)};
            }
            before = p[k] != 0 ? k : before;
        }
    }
}

/* Whole transforms of all symbols, each antenna scaled to unit power. */
static bool transform_symbols(ofdm_search *o, const timing *where)
{
    const fade_signal *signal = o->s->signal;
    samples *in = o->s->samples;
    const size_t size = signal->fft_size, rows = o->n_frames * signal->n_symbols;
    fade_cf *mixer = fade_arena_alloc(&o->arena, size, sizeof *mixer);
    fade_cf *body = fade_arena_alloc(&o->arena, size * in->n_rx, sizeof *body);
    o->bins = fade_arena_alloc(&o->arena, o->n_antennas * rows * size, sizeof *o->bins);
    fade_fft *fft = o->arena.failed ? NULL : fade_fft_create(size, FADE_FFT_FORWARD);
    if (!fft) {
        return false;
    }
    const float gain = (float)(1 / sqrt(in->levels[o->antennas[0]].power * (double)size));
    fade_ramp(mixer, size, 0, -where->cfo_turns - signal->bin_offset / (double)size);
    for (size_t i = 0; i < size; i++) {
        mixer[i] *= gain;
    }
    /* Start with the earliest symbol, whichever of the frame it is taken to be. */
    int64_t at = (int64_t)where->start - (int64_t)o->frame_length;
    for (size_t row = 0, done = 0; done < rows; row++) {
        const uint32_t prefix = signal->prefixes[row % signal->n_symbols];
        if (at >= 0) {
            samples_read(in, o->s->first + at + prefix - prefix / 4, size, mixer, body, size);
            for (size_t a = 0; a < o->n_antennas; a++) {
                fade_fft_run(fft, body + o->antennas[a] * size,
                             o->bins + (a * rows + row % rows) * size);
            }
            done++;
        }
        at += prefix + (int64_t)size;
    }
    fade_fft_destroy(fft);
    return true;
}

/* Returns the power of the terms' sum; *noise is what noise would give. */
static double try_alignment(const ofdm_search *o, size_t first_symbol, int64_t shift, double *noise)
{
    const fade_signal *signal = o->s->signal;
    const size_t size = signal->fft_size, n_symbols = signal->n_symbols;
    const size_t lowest = (size_t)(signal->bins[0] + shift + 2 * (int64_t)size) % size;
    fade_cf sum = 0;
    float squares = 0;
    for (const term *t = o->terms; t < o->terms + o->n_terms; t++) {
        const size_t low = (lowest + t->k) % size, high = (low + t->step) % size;
        const fade_cf *row = o->bins + (first_symbol + t->symbol) % n_symbols * size;
        fade_cf product = 0;
        for (size_t i = 0; i < o->n_antennas * o->n_frames; i++, row += n_symbols * size) {
            product += row[high] * conjf(row[low]);
        }
        /* Other pilots repeat from frame to frame too, so only whole terms are independent. */
        sum += product * t->turn;
        squares += fade_power(product);
    }
    *noise = squares;
    return fade_power(sum);
}

static bool find_frame(const ofdm_search *o, timing *where)
{
    const fade_signal *signal = o->s->signal;
    const double spacing_hz = o->s->samples->rate_hz / signal->fft_size;
    const int64_t reach = lround(fmin(ceil(o->s->max_cfo_hz / spacing_hz), signal->fft_size / 4.0));
    const timing symbols = *where;
    double best = 0, statistic = 0, offset = 0;
    for (size_t s = 0; s < signal->n_symbols; s++) {
        for (int64_t shift = -reach; shift <= reach; shift++) {
            double noise = 0;
            const double power = try_alignment(o, s, shift, &noise);
            if (power > best) {
                best = power;
                statistic = power / noise;
                where->start = (double)o->s->first + symbols.start + offset;
                where->cfo_turns = symbols.cfo_turns + (double)shift / signal->fft_size;
            }
        }
        offset += signal->prefixes[s] + signal->fft_size;
    }
    /* Noise alone passes once in 1e5 searches. With few pilots the tracker has to do the vetting.
     */
    const double threshold = log(1e5 * signal->n_symbols * (double)(2 * reach + 1));
    return statistic > fmin(threshold, 0.6 * (double)o->n_terms);
}

fade_status search_ofdm(void *user, const search *s, timing *found, fade_error *err)
{
    (void)user;
    const fade_signal *signal = s->signal;
    if (signal->prefixes[0] == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "finding the signal needs a cyclic prefix");
    }
    ofdm_search o = {.s = s, .frame_length = (size_t)signal_frame_length(signal)};
    o.n_antennas = strongest_antennas(s->samples, ANTENNAS, o.antennas);
    o.n_frames = s->count > 2 * o.frame_length ? (s->count - signal->fft_size) / o.frame_length : 1;
    o.terms = fade_arena_alloc(&o.arena, MAX_TERMS + 1, sizeof *o.terms);
    *found = (timing){.scale = 1, .backoff = signal->prefixes[0] / 4.0};
    const double complex *sums = fold_prefixes(&o);
    fade_status status = sums ? FADE_AGAIN : FADE_ERR_NOMEM;
    if (sums && o.n_antennas) {
        find_symbols(&o, sums, found);
        list_terms(&o);
        status = !transform_symbols(&o, found) ? FADE_ERR_NOMEM
                 : find_frame(&o, found)       ? FADE_OK
                                               : FADE_AGAIN;
    }
    fade_arena_free(&o.arena);
    if (status == FADE_ERR_NOMEM) {
        return fade_error_set(err, status, "no memory for the search");
    }
    return fade_error_set(err, status,
                          "searched for OFDM with fft_size %u, cp_length %u and the given pilots, "
                          "within %.0f kHz of the carrier",
                          signal->fft_size, signal->prefixes[0], s->max_cfo_hz / 1e3);
}
