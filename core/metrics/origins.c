#include "origins.h"

#include <math.h>

/* Of the variance. Less is within what fading moves a mean delay, and changes the spread by 2%. */
#define NEGLIGIBLE_SHARE 0.04

void origins_begin(origins *o)
{
    if (o->power > 0) {
        o->earlier.power += o->power;
        o->earlier.first += o->first_s;
        o->earlier.second += o->first_s * o->first_s / o->power;
    }
    o->power = o->first_s = 0;
}

void origins_add(origins *o, const delay_frame *frame, const delay_axis *axis, double threshold_db)
{
    const size_t groups = 1 + (size_t)axis->n_tx + axis->n_rx;
    double strongest = 0;
    for (size_t i = 0; i < frame->count; i++) {
        strongest = frame->powers[i * groups] > strongest ? frame->powers[i * groups] : strongest;
    }
    const double least = fmax(strongest * pow(10, -threshold_db / 10), frame->noise_floor);
    for (size_t i = 0; i < frame->count; i++) {
        const double power = frame->powers[i * groups] > least ? frame->powers[i * groups] : 0;
        o->power += power;
        o->first_s += power * frame->delays_s[i];
    }
}

static void reduce(double *rms_s, double variance_s2)
{
    *rms_s = *rms_s > 0 ? sqrt(fmax(*rms_s * *rms_s - variance_s2, 0)) : *rms_s;
}

void origins_correct(const origins *o, const fade_layout *layout, channel_figures *figures)
{
    origins all = *o;
    origins_begin(&all);
    const delay_bin m = all.earlier;
    const double variance_s2 = m.second / m.power - pow(m.first / m.power, 2);
    const double rms_s = figures->delay.rms_s;
    if (!(rms_s > 0 && variance_s2 > NEGLIGIBLE_SHARE * rms_s * rms_s)) {
        return;
    }
    /* The channel itself may have moved between the locks, so the interval keeps its upper end. */
    reduce(&figures->delay.rms_s, variance_s2);
    reduce(&figures->rms_interval_s.low, variance_s2);
    for (size_t tx = 0; tx < layout->n_tx; tx++) {
        reduce(&figures->tx[tx].rms_s, variance_s2);
    }
    for (size_t rx = 0; rx < layout->n_rx; rx++) {
        reduce(&figures->rx[rx].rms_s, variance_s2);
    }
    /* The shape of the correlation is kept, and its scale follows the spread. */
    const double scale = figures->delay.rms_s > 0 ? rms_s / figures->delay.rms_s : NAN;
    const double limit_hz = layout_bandwidth_hz(layout);
    double *const bandwidths_hz[] = {&figures->measured_bw_90_hz, &figures->measured_bw_50_hz};
    for (size_t i = 0; i < FADE_COUNT(bandwidths_hz); i++) {
        *bandwidths_hz[i] = *bandwidths_hz[i] * scale <= limit_hz ? *bandwidths_hz[i] * scale : NAN;
    }
}
