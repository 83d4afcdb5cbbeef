#include "report.h"

#include "kernels.h"
#include "rows.h"

#include <math.h>
#include <string.h>

/* Rebuilding several symbols in one product reads the paths' tones less often. */
enum { SYMBOLS_AT_ONCE = 16 };

/* Subcarriers this near their mirror images are turned by no more than rounding turns them. */
#define SYMMETRY_CYCLES 1e-8

static bool is_symmetric(const axes *a, double middle_hz)
{
    const fade_layout *layout = a->observed->layout;
    const double longest_s = fmax(fabs(a->of[DELAY].low), fabs(a->of[DELAY].high));
    for (size_t low = 0, high = layout->n_subcarriers - 1; low < high; low++, high--) {
        const double error_hz = layout->freqs_hz[low] + layout->freqs_hz[high] - 2 * middle_hz;
        if (fabs(error_hz) * longest_s > SYMMETRY_CYCLES) {
            return false;
        }
    }
    return true;
}

void reporter_init(reporter *r, const axes *a, uint32_t max_paths, fade_arena *arena)
{
    const observation *o = a->observed;
    const double *freqs_hz = o->layout->freqs_hz;
    const uint32_t n = o->layout->n_subcarriers;
    r->middle_hz = (freqs_hz[0] + freqs_hz[n - 1]) / 2;
    r->mirrored = n == 2 * padded(n / 2) && is_symmetric(a, r->middle_hz);
    r->width = r->mirrored ? n / 2 : padded(n);
    const size_t width = r->width, first = r->mirrored ? width : 0, cf = sizeof(fade_cf);
    r->freqs_hz = fade_arena_alloc(arena, width, sizeof *r->freqs_hz);
    r->tones = fade_arena_alloc(arena, max_paths * width, cf);
    r->rows = fade_arena_alloc(arena, SYMBOLS_AT_ONCE * width, cf);
    r->steering = fade_arena_alloc(arena, (size_t)max_paths * o->n_rx, cf);
    r->rotations = fade_arena_alloc(arena, (size_t)SYMBOLS_AT_ONCE * max_paths, cf);
    r->coefs = fade_arena_alloc(arena, (size_t)SYMBOLS_AT_ONCE * max_paths, cf);
    for (size_t k = first; !arena->failed && k < n; k++) {
        r->freqs_hz[k - first] = freqs_hz[k] - r->middle_hz;
    }
}

/* Half the span of one deviation each way, which stays finite along a line's own axis. */
static double bearing_std_deg(const axes *a, double angle, double std)
{
    return (angle_to_deg(a, angle + std) - angle_to_deg(a, angle - std)) / 2;
}

static void describe_position(const pursuit *p, uint32_t index, fade_path *path)
{
    const axes *a = p->axes;
    const double *at = p->found.paths[index].at;
    double std[N_AXES];
    position variances = p->variances[index];
    variances.at[ANGLE] += pow(p->settings.array_error_rad, 2) / a->observed->n_alive;
    for (int i = 0; i < N_AXES; i++) {
        const double anywhere = (a->of[i].high - a->of[i].low) / sqrt(12);
        std[i] = fmin(sqrt(variances.at[i]) / a->of[i].rad_per_unit, anywhere);
    }
    if (a->of[DELAY].active) {
        path->delay_s = at[DELAY];
        path->delay_std_s = std[DELAY];
    }
    if (a->of[ANGLE].active) {
        path->doa_deg = angle_to_deg(a, at[ANGLE]);
        path->doa_std_deg = bearing_std_deg(a, at[ANGLE], std[ANGLE]);
    }
    if (a->of[DOPPLER].active) {
        path->doppler_hz = at[DOPPLER];
        path->doppler_std_hz = std[DOPPLER];
    }
}

/* Returns the mean over all links; `links` is [tx][rx], or NULL. */
static double describe_power(const observation *o, const model *m, uint32_t index, float *links)
{
    double total = 0;
    for (uint32_t tx = 0; tx < o->layout->n_tx; tx++) {
        const uint32_t first = o->tx_first[tx];
        const uint32_t count = o->across_time ? 1 : o->tx_first[tx + 1] - first;
        for (uint32_t rx = 0; rx < o->n_rx; rx++) {
            double sum = 0;
            for (uint32_t s = first; s < first + count; s++) {
                sum += power_of(
                    m->gains[(size_t)gain_group(o, &o->sets[s], rx) * m->capacity + index]);
            }
            const double power = sum / count * o->alive[rx] * o->scale * o->scale;
            total += power;
            if (links) {
                links[tx * o->n_rx + rx] = (float)power;
            }
        }
    }
    return total / (o->layout->n_tx * o->n_rx);
}

void report_paths(const pursuit *p, fade_estimate *out)
{
    const observation *o = p->axes->observed;
    const model *m = &p->found;
    const bool links = out->wanted & FADE_HAS_LINK_POWER;
    for (uint32_t i = 0; i < m->n_paths; i++) {
        out->paths[i] = fade_path_unknown();
        describe_position(p, i, &out->paths[i]);
        out->paths[i].power_lin = describe_power(
            o, m, i, links ? out->link_power + (size_t)i * o->layout->n_tx * o->n_rx : NULL);
    }
    out->n_paths = m->n_paths;
    out->has |= FADE_HAS_PATHS | (links ? FADE_HAS_LINK_POWER : 0);
    out->noise_power_lin = fit_noise(p->axes, &p->fitted) * o->scale * o->scale * o->mean_weight;
    if (p->truncated) {
        /* The residual still holds signal. */
        const double unmodelled = fade_pilots_noise(o->pilots);
        out->noise_power_lin = fmin(out->noise_power_lin, unmodelled > 0 ? unmodelled : INFINITY);
    }
}

/* The paths' gains on one link at one time, without their Doppler. Where each set has its own gain,
 * it is interpolated between two, from set *before on, which moves along with the time. */
static void gains_at(const pursuit *p, uint32_t rx, double time_s, uint32_t *before, fade_cf *out)
{
    const observation *o = p->axes->observed;
    const model *m = &p->fitted;
    const uint32_t last = o->across_time ? *before : o->tx_first[o->sets[*before].tx + 1] - 1;
    while (*before < last && o->times_s[*before + 1] <= time_s) {
        ++*before;
    }
    const double *times_s = o->times_s + *before, past_s = time_s - times_s[0];
    const double later = *before < last && past_s > 0 ? past_s / (times_s[1] - times_s[0]) : 0;
    const double complex *from =
        m->gains + (size_t)gain_group(o, &o->sets[*before], rx) * m->capacity;
    const double complex *to =
        m->gains + (size_t)gain_group(o, &o->sets[*before + (later > 0)], rx) * m->capacity;
    for (size_t i = 0; i < m->n_paths; i++) {
        out[i] = (fade_cf)((from[i] + later * (to[i] - from[i])) * o->scale);
    }
}

/* `count` symbols of one link, whose rotations are set. */
static void rebuild_symbols(reporter *r, const pursuit *p, uint32_t rx, const double *times_s,
                            size_t count, uint32_t *before, fade_cf *channel)
{
    const observation *o = p->axes->observed;
    const size_t n_paths = p->fitted.n_paths, n_subcarriers = o->layout->n_subcarriers;
    for (size_t symbol = 0; symbol < count; symbol++) {
        fade_cf *coefs = r->coefs + symbol * n_paths;
        gains_at(p, rx, times_s[symbol] - o->centre_s, before, coefs);
        for (size_t i = 0; i < n_paths; i++) {
            coefs[i] *= r->rotations[symbol * n_paths + i] * r->steering[i * o->n_rx + rx];
        }
    }
    if (r->mirrored) {
        combine_mirrored(channel, r->coefs, r->tones, count, n_paths, r->width);
        return;
    }
    fade_cf *rows = r->width == n_subcarriers ? channel : r->rows;
    combine_rows(rows, NULL, r->coefs, n_paths, r->tones, count, n_paths, r->width);
    for (size_t symbol = 0; rows != channel && symbol < count; symbol++) {
        memcpy(channel + symbol * n_subcarriers, rows + symbol * r->width,
               n_subcarriers * sizeof *channel);
    }
}

void report_channel(reporter *r, const pursuit *p, const double *times_s, fade_estimate *out)
{
    const observation *o = p->axes->observed;
    const fade_layout *layout = o->layout;
    const model *m = &p->fitted;
    const size_t width = r->width, n_symbols = layout->n_symbols;
    for (size_t i = 0; i < m->n_paths; i++) {
        make_phasors(r->tones + i * width, r->freqs_hz, -m->paths[i].at[DELAY], width);
        steer_space(p->axes, m->paths[i].at[ANGLE], r->steering + i * o->n_rx, NULL);
    }
    uint32_t reached[FADE_MAX_TX];
    memcpy(reached, o->tx_first, sizeof reached);
    for (size_t first = 0; first < n_symbols; first += SYMBOLS_AT_ONCE) {
        const size_t left = n_symbols - first;
        const size_t count = left < SYMBOLS_AT_ONCE ? left : SYMBOLS_AT_ONCE;
        for (size_t symbol = 0; symbol < count; symbol++) {
            for (size_t i = 0; i < m->n_paths; i++) {
                const double *at = m->paths[i].at;
                r->rotations[symbol * m->n_paths + i] =
                    fade_turn(at[DOPPLER] * (times_s[first + symbol] - o->centre_s) -
                              at[DELAY] * (r->middle_hz - o->centre_hz));
            }
        }
        for (size_t tx = 0; tx < layout->n_tx; tx++) {
            const uint32_t start = reached[tx];
            for (uint32_t rx = 0; rx < o->n_rx; rx++) {
                const size_t row = (tx * o->n_rx + rx) * n_symbols + first;
                reached[tx] = start;
                rebuild_symbols(r, p, rx, times_s + first, count, &reached[tx],
                                out->channel + row * layout->n_subcarriers);
            }
        }
    }
    out->has |= FADE_HAS_CHANNEL;
}
