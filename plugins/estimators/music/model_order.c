#include "model_order.h"

#include "student.h"

#include <fadescope/statistics.h>
#include <math.h>

enum {
    MAX_UNPROVEN = 3,  /* waves to try beyond a fit that the array's error explains */
    MAX_EXCHANGES = 3, /* bounds the time spent on leaving false minima */
};

/* The probability that a misfit with no wave in it is taken for one: on its own evidence, and when
 * the wave also brings the fit within what is expected. */
static const double ECHO_FALSE_ALARM = 1e-3, SUPPORTED_ECHO_FALSE_ALARM = 0.1;
/* Two waves can mimic almost anything by nearly coinciding and cancelling. These are how many times
 * the received power the waves may claim: if they fit, and if they do not. */
static const double MAX_CANCELLATION = 20, MAX_UNFIT_CANCELLATION = 2;
/* Ripple between receivers and leakage are no plane waves, and are weaker than this. */
static const double STRAY_SHARE = 0.1;
/* A few antennas with random phases leave about this much outside their best beam. */
static const double GROSS_MISFIT = 1.0 / 3;

/* The real degrees of freedom of the misfit. */
static double degrees_of_freedom(const fitter *f, const wave_set *w)
{
    return (double)(2 * f->rank * (f->space->m - w->count) - w->count);
}

static bool passes_chi_square(double chi_square, double degrees)
{
    const double z_score = 3.72; /* the 99.99% point */
    return chi_square / degrees < fade_gamma_quantile(degrees / 2, z_score);
}

static fit_quality classify_fit(const fitter *f, const wave_set *w)
{
    double chi_square = 0;
    for (size_t k = 0; k < f->rank; k++) {
        chi_square += 2 * w->misfits[k] / f->noise_var[k];
    }
    if (passes_chi_square(chi_square, degrees_of_freedom(f, w))) {
        return FITS_NOISE;
    }
    return passes_chi_square(2 * w->cost, degrees_of_freedom(f, w)) ? FITS_ARRAY_ERROR
                                                                    : FITS_NOTHING;
}

static double signal_power(const fitter *f, size_t k)
{
    return fmax(f->space->values[k] - 1, 1e-6);
}

static bool is_physical(fitter *f, wave_set *w)
{
    if (!isfinite(w->cost)) {
        return false;
    }
    fit_evaluate(f, w);
    double claimed = 0, received = 0, gain = 0;
    for (size_t i = 0; i < w->count; i++) {
        claimed += creal(fit_cross_power(f, i, i));
    }
    for (size_t k = 0; k < f->rank; k++) {
        received += signal_power(f, k);
    }
    for (size_t i = 0; i < f->space->m; i++) {
        gain += 1 / f->space->noise[i];
    }
    return claimed * gain <
           (classify_fit(f, w) == FITS_NOTHING ? MAX_UNFIT_CANCELLATION : MAX_CANCELLATION) *
               received;
}

/* An F test, which needs no scale for the misfit: the ratio of the costs would follow a beta law,
 * and each added wave had every beam to choose from. */
static double improvement_p_value(const fitter *f, const wave_set *fewer, const wave_set *more)
{
    const double a = degrees_of_freedom(f, more) / 2, b = degrees_of_freedom(f, fewer) / 2 - a;
    const double x = more->cost / fewer->cost, below_mean = a - (a + b) * x;
    if (!(below_mean > 0)) {
        return 1;
    }
    /* This bounds the beta law's lower tail, and is tight far out in it. */
    return exp(a * log(x) + b * log1p(-x) - log(below_mean) - fade_log_beta(a, b) +
               (double)(more->count - fewer->count) * log(f->array->beams));
}

static bool is_better(const fitter *f, const wave_set *fewer, const wave_set *more)
{
    const double limit = classify_fit(f, more) < classify_fit(f, fewer)
                             ? pow(SUPPORTED_ECHO_FALSE_ALARM, (double)(more->count - fewer->count))
                             : ECHO_FALSE_ALARM;
    return improvement_p_value(f, fewer, more) < limit;
}

/* Coherent waves share one eigenvector, so there may be more waves than signals. */
static void add_echoes(scanner *s, wave_set *best)
{
    fitter *f = s->fit;
    wave_set trial = *best;
    /* From (antennas + rank) / 2 waves on, different sets can give the same signals. */
    while (2 * (trial.count + 1) < f->space->m + f->rank && trial.count < MAX_WAVES) {
        const fit_quality quality = classify_fit(f, best);
        if (quality == FITS_NOISE ||
            (quality == FITS_ARRAY_ERROR && trial.count >= best->count + MAX_UNPROVEN)) {
            return;
        }
        scan_add_coherent(s, &trial);
        if (!isfinite(trial.cost)) {
            return;
        }
        /* The search for two was already exhaustive. */
        bool moved = trial.count > 2;
        for (int n = 0; n < MAX_EXCHANGES && moved && classify_fit(f, &trial) != FITS_NOISE; n++) {
            moved = scan_exchange(s, &trial);
        }
        if (is_physical(f, &trial) && is_better(f, best, &trial)) {
            *best = trial;
        }
    }
}

/* A wave that stood for several early in the search may not be needed once they are found. */
static void drop_insignificant_echoes(fitter *f, wave_set *best)
{
    while (best->count > f->rank + 1) {
        fit_evaluate(f, best);
        size_t weakest = 0;
        for (size_t i = 1; i < best->count; i++) {
            if (creal(fit_cross_power(f, i, i)) < creal(fit_cross_power(f, weakest, weakest))) {
                weakest = i;
            }
        }
        wave_set fewer = waves_without(*best, weakest);
        fit_refine(f, &fewer);
        if (!is_physical(f, &fewer) || is_better(f, &fewer, best)) {
            return;
        }
        *best = fewer;
    }
}

/* False when the signals selected give no sound set of waves. */
static bool find_waves(scanner *s, bool decorrelate, wave_set *w)
{
    *w = (wave_set){0};
    while (w->count < s->fit->rank && isfinite(w->cost)) {
        scan_add(s, w);
    }
    if (decorrelate && isfinite(w->cost)) {
        add_echoes(s, w);
        drop_insignificant_echoes(s->fit, w);
    }
    return is_physical(s->fit, w);
}

static double misfit(const fitter *f, const wave_set *w)
{
    double left = 0, whole = 0;
    for (size_t k = 0; k < f->rank; k++) {
        left += signal_power(f, k) * w->misfits[k];
        whole += signal_power(f, k);
    }
    return left / whole;
}

static void assess(fitter *f, wave_model *e)
{
    const double dimensions = degrees_of_freedom(f, &e->waves) / 2;
    wave_set none = {0};
    double excess = 0;
    for (size_t k = 0; k < f->rank; k++) {
        none.cost += f->fit_weights[k];
        excess += e->waves.misfits[k] / dimensions - f->noise_var[k] / (double)f->rank;
    }
    e->misfit_lin = misfit(f, &e->waves);
    /* On many antennas, even a small share of the signal in one beam is significant. */
    e->credible = e->misfit_lin < GROSS_MISFIT || e->quality == FITS_NOISE ||
                  improvement_p_value(f, &none, &e->waves) < ECHO_FALSE_ALARM;
    /* The error that shows in the misfit is taken to be as large along the bearings, where it
     * cannot show. An error of phase alone has half the dimensions, hence the factor 2. */
    double allowance = dimensions < 1 ? 2 : 2 * student_variance_factor((uint32_t)dimensions);
    /* Multipath, unlike the antennas' errors, is smooth along the array and does not average out.
     */
    allowance = e->quality == FITS_NOTHING ? fmax(allowance, dimensions) : allowance;
    fit_variances(f, &e->waves, e->quality == FITS_NOISE ? 0 : allowance * fmax(excess, 0),
                  e->variance);
}

wave_model select_wave_model(scanner *s, double array_error_rad, bool decorrelate)
{
    fitter *f = s->fit;
    wave_model best = {.quality = FITS_NOTHING, .misfit_lin = 1};
    for (size_t rank = f->space->rank < MAX_WAVES ? f->space->rank : MAX_WAVES; rank > 0; rank--) {
        fit_select(f, rank, array_error_rad);
        wave_set w;
        /* In rich multipath the weak signals draw waves away from the strong, so a gross misfit is
         * replaced by any better fit of fewer signals. */
        if (find_waves(s, decorrelate, &w) &&
            (best.rank == 0 || classify_fit(f, &w) != FITS_NOTHING ||
             (best.misfit_lin > GROSS_MISFIT && misfit(f, &w) < best.misfit_lin))) {
            best = (wave_model){.waves = w,
                                .rank = rank,
                                .quality = classify_fit(f, &w),
                                .misfit_lin = misfit(f, &w)};
        }
        const bool may_be_stray = signal_power(f, rank - 1) < STRAY_SHARE * signal_power(f, 0);
        if (best.quality != FITS_NOTHING || (best.rank > 0 && !may_be_stray)) {
            break;
        }
    }
    if (best.rank > 0) {
        /* An array that shows no error gets the weights that reach the Cramer-Rao bound. */
        fit_select(f, best.rank, best.quality == FITS_NOISE ? 0 : array_error_rad);
        wave_set polished = best.waves;
        fit_refine(f, &polished);
        best.waves = is_physical(f, &polished) ? polished : best.waves;
        assess(f, &best);
    }
    return best;
}
