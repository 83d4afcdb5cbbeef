/* The mean and RMS width of a spectrum, from its autocorrelation at lags an octave apart. Unlike a
 * periodogram, this measures widths far below the resolution. Lags in seconds give a Doppler
 * spectrum's moments, and lags in hertz a delay profile's. */
#ifndef COMMON_AUTOCORRELATION_H
#define COMMON_AUTOCORRELATION_H

#include <fadescope/base.h>

enum { AUTOCORRELATION_LAGS = 16 };

/* Past this loss of correlation, 1 - |rho|, the loss depends on the spectrum's shape more than on
 * its width: a Jakes spectrum's J0 is then two thirds of the way to its first zero. */
#define AUTOCORRELATION_MAX_LOSS 0.65
/* The relative error of a noise power measured from about a thousand pilots. */
#define NOISE_POWER_ERROR 0.04

/* Sums over pairs of values a, b that lie about the same lag apart. */
typedef struct {
    double complex product; /* b conj(a) */
    double energy;          /* (|a|^2 + |b|^2) / 2 */
    double noise;           /* the noise in `energy` */
    double count;           /* of pairs with independent noise */
} lag_products;

typedef struct {
    lag_products sum;
    double lag;        /* that the phase of sum.product refers to; 0 while unused */
    double square_lag; /* summed, weighted by energy */
} lag_bin;

/* Start from {.shortest_lag = ...}. */
typedef struct {
    double shortest_lag;
    lag_bin bins[AUTOCORRELATION_LAGS];
} autocorrelation;

typedef struct {
    bool found; /* some correlation stands above the noise */
    double mean;
    double rms;       /* NaN unless it is known to about 6% */
    double rms_bound; /* one standard error up, as too narrow costs more than too wide */
    double limit; /* the widest window that the shortest lag in use can tell; NaN without signal */
} spectral_moments;

/* `mean` is the best guess so far, which aligns lags that are not quite equal. */
void autocorrelation_add(autocorrelation *r, double lag, double mean, const lag_products *pairs);
/* Exponential forgetting: scales all sums by `keep`. */
void autocorrelation_forget(autocorrelation *r, double keep);
/* Of the aliases of the mean, takes the one nearest `guess`. */
spectral_moments autocorrelation_moments(const autocorrelation *r, double guess);

/* The variance of a spectrum that loses `loss` of its correlation at a lag whose mean square is
 * `square_lag`. It is negative where noise has made the loss so. */
double spectral_variance(double loss, double square_lag);

#endif
