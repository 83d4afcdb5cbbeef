#include "transmitter.h"

#include "kernels.h"

#include <math.h>
#include <string.h>

fade_status sim_transmitter_symbol(sim_transmitter *t, int64_t symbol, fade_cf *bins, size_t stride,
                                   fade_error *err)
{
    const sim_format *f = t->format;
    for (size_t tx = 0; tx < t->n_tx; tx++) {
        memset(bins + tx * stride, 0, f->n_bins * sizeof *bins);
    }
    if (t->next_sent && t->next_sent(t, symbol) != symbol) {
        return FADE_OK;
    }
    const float scale = (float)sqrt(sim_format_spacing_hz(f) / f->rate_hz);
    const fade_status status = t->add_symbol(t, symbol, scale, bins, stride, err);
    for (size_t tx = 0; f->radio_bins && tx < t->n_tx; tx++) {
        sim_multiply(bins + tx * stride, bins + tx * stride, f->radio_bins + tx * f->n_bins,
                     f->n_bins);
    }
    return status;
}

int64_t sim_schedule_burst(const sim_schedule *s, int64_t symbol, int64_t *within)
{
    const int64_t burst = sim_floor_div(symbol - s->first, s->period);
    *within = symbol - s->first - burst * s->period;
    return burst;
}

int64_t sim_schedule_next(const sim_schedule *s, int64_t symbol)
{
    int64_t within = 0;
    sim_schedule_burst(s, symbol, &within);
    return within < s->length ? symbol : symbol - within + s->period;
}
