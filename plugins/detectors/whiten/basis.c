/* Summing over time first leaves one line of subcarriers for each time vector, or pair of them, so
 * the costly products run over a line and not over the tile. */
#include "basis.h"
#include "line_gram.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <cblas.h>
#include <string.h>

static const fade_cf one = 1, zero = 0;

/* Eigenvalue i over the largest, or 0 past the last. */
static double share(const factor *f, uint32_t i)
{
    return i < f->rank ? f->values[i] / f->values[0] : 0;
}

static void select_rectangle(basis *b, const basis_rule *rule)
{
    uint32_t n_time = 1, n_freq = 1;
    for (;;) {
        const bool time_fits =
            n_time < BASIS_MAX_TIME_RANK && (n_time + 1) * n_freq <= rule->max_rank;
        const double time = time_fits ? share(b->time, n_time) : 0;
        const double freq = n_time * (n_freq + 1) <= rule->max_rank ? share(b->freq, n_freq) : 0;
        if (time < rule->threshold && freq < rule->threshold) {
            break;
        }
        n_time += time > freq;
        n_freq += time <= freq;
    }
    for (uint32_t a = 0; a < n_time; a++) {
        b->counts[a] = n_freq;
    }
    b->time_rank = n_time;
    b->rank = n_time * n_freq;
}

static void select_largest(basis *b, const basis_rule *rule)
{
    for (b->rank = b->time_rank = 0; b->rank < rule->max_rank; b->rank++) {
        uint32_t best = 0;
        double largest = 0;
        for (uint32_t a = 0; a <= b->time_rank && a < BASIS_MAX_TIME_RANK; a++) {
            const double product = share(b->time, a) * share(b->freq, b->counts[a]);
            best = product > largest ? a : best;
            largest = product > largest ? product : largest;
        }
        if (largest < rule->threshold) {
            break;
        }
        b->time_rank += b->counts[best]++ == 0;
    }
}

void basis_select(basis *b, const basis_rule *rule)
{
    memset(b->counts, 0, sizeof b->counts);
    if (rule->separable) {
        select_rectangle(b, rule);
    } else {
        select_largest(b, rule);
    }
}

void basis_add_prior(const basis *b, float weight, fade_cf *block, size_t stride)
{
    for (uint32_t a = 0; a < b->time_rank; a++) {
        for (uint32_t f = 0; f < b->counts[a]; f++, block += stride + 1) {
            *block = crealf(*block) + weight / (b->time->values[a] * b->freq->values[f]);
        }
    }
}

static float time_entry(const basis *b, size_t a, size_t symbol)
{
    return crealf(b->time->vectors[a * b->n_symbols + symbol]);
}

void basis_rows(const basis *b, const uint32_t *elements, size_t n, const fade_cf *field,
                fade_cf *out)
{
    const size_t width = b->n_subcarriers;
    for (size_t i = 0; i < n; i++) {
        const size_t symbol = elements[i] / b->n_subcarriers;
        const fade_cf *freq = b->freq->vectors + elements[i] % b->n_subcarriers;
        fade_cf *entry = out + i;
        for (size_t a = 0; a < b->time_rank; a++) {
            const fade_cf scale = time_entry(b, a, symbol) * field[elements[i]];
            for (size_t f = 0; f < b->counts[a]; f++, entry += n) {
                *entry = scale * freq[f * width];
            }
        }
    }
}

/* Fills `mix` with left's time vectors, each times all of right's if there is a `right`, and
 * returns how many rows that makes. */
static int mix_time(const basis *left, const basis *right, float *mix)
{
    const size_t n_right = right ? right->time_rank : 1;
    for (size_t a = 0; a < left->time_rank; a++) {
        for (size_t c = 0; c < n_right; c++) {
            for (size_t t = 0; t < left->n_symbols; t++) {
                *mix++ = time_entry(left, a, t) * (right ? time_entry(right, c, t) : 1);
            }
        }
    }
    return (int)(left->time_rank * n_right);
}

static void field_to_lines(const basis *left, const basis *right, const basis_scratch *s,
                           const fade_cf *field)
{
    const int n_lines = mix_time(left, right, s->mix);
    const int reals = 2 * (int)left->n_subcarriers, n_symbols = (int)left->n_symbols;
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, reals, n_lines, n_symbols, 1,
                (const float *)field, reals, s->mix, n_symbols, 0, (float *)s->lines, reals);
}

static void lines_to_field(const basis *left, const basis *right, const basis_scratch *s,
                           fade_cf *field)
{
    const int n_lines = mix_time(left, right, s->mix);
    const int reals = 2 * (int)left->n_subcarriers, n_symbols = (int)left->n_symbols;
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasTrans, reals, n_symbols, n_lines, 1,
                (const float *)s->lines, reals, s->mix, n_symbols, 0, (float *)field, reals);
}

void basis_expand(const basis *b, const basis_scratch *s, const fade_cf *coefficients,
                  fade_cf *field)
{
    const int width = (int)b->n_subcarriers;
    memset(s->lines, 0, (size_t)b->time_rank * b->n_subcarriers * sizeof *s->lines);
    for (size_t a = 0; a < b->time_rank; coefficients += b->counts[a++]) {
        cblas_cgemv(CblasColMajor, CblasNoTrans, width, (int)b->counts[a], &one, b->freq->vectors,
                    width, coefficients, 1, &one, s->lines + a * b->n_subcarriers, 1);
    }
    lines_to_field(b, NULL, s, field);
}

void basis_project(const basis *b, const basis_scratch *s, const fade_cf *field,
                   fade_cf *coefficients)
{
    const size_t width = b->n_subcarriers;
    field_to_lines(b, NULL, s, field);
    for (size_t a = 0; a < b->time_rank; a++) {
        for (size_t f = 0; f < b->counts[a]; f++) {
            *coefficients++ = fade_dot(s->lines + a * width, b->freq->vectors + f * width, width);
        }
    }
}

void basis_gram(const basis *left, const basis *right, const basis_scratch *s, const fade_cf *field,
                bool upper, fade_cf *block, size_t stride)
{
    const size_t width = left->n_subcarriers;
    field_to_lines(left, right, s, field);
    for (size_t c = 0; c < right->time_rank; block += right->counts[c++] * stride) {
        const size_t n_times = upper ? c + 1 : left->time_rank;
        for (size_t a = 0, row = 0; a < n_times; row += left->counts[a++]) {
            const line_gram job = {
                .left = left->freq->vectors,
                .right = right->freq->vectors,
                .line = s->lines + (a * right->time_rank + c) * width,
                .n_left = left->counts[a],
                .n_right = right->counts[c],
                .width = width,
                .upper = upper && a == c,
            };
            line_gram_run(&job, s->columns, block + row, stride);
        }
    }
}

FADE_INLINE void fold_loop(const fade_cf *restrict columns, const fade_cf *restrict vectors,
                           size_t count, size_t width, fade_cf *restrict line)
{
    memset(line, 0, width * sizeof *line);
    for (size_t f = 0; f < count; f++) {
        for (size_t k = 0; k < width; k++) {
            line[k] += columns[f * width + k] * conjf(vectors[f * width + k]);
        }
    }
}
FADE_KERNEL(fold, fold_loop,
            (const fade_cf *columns, const fade_cf *vectors, size_t count, size_t width,
             fade_cf *line),
            (columns, vectors, count, width, line))

void basis_diagonal(const basis *b, const basis_scratch *s, const fade_cf *block, size_t stride,
                    fade_cf *field)
{
    const size_t width = b->n_subcarriers;
    for (size_t a = 0; a < b->time_rank; block += b->counts[a++]) {
        cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, (int)width, (int)b->rank,
                    (int)b->counts[a], &one, b->freq->vectors, (int)width, block, (int)stride,
                    &zero, s->columns, (int)width);
        for (size_t c = 0, column = 0; c < b->time_rank; column += b->counts[c++]) {
            fold(s->columns + column * width, b->freq->vectors, b->counts[c], width,
                 s->lines + (a * b->time_rank + c) * width);
        }
    }
    lines_to_field(b, b, s, field);
}
