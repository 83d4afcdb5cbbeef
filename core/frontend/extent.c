#include "extent.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>
#include <math.h>

/* Against the peak: paths that the window must hold, and those that it holds if there is room. */
#define STRONG 0.03
#define WEAK 0.002
/* How far from one path its profile stays above STRONG. */
#define LOBE_CELLS 1.7

typedef struct {
    const mean_profile *profile;
    int64_t peak;
    double floor_level;
} landscape;

static double power_at(const mean_profile *p, int64_t bin)
{
    const int64_t size = (int64_t)p->size;
    return crealf(p->values[(bin % size + size) % size]);
}

/* The peak's own skirt falls with the square of the distance, and is no path. */
static double level_at(const landscape *l, int64_t bin, double share)
{
    const double cells = fmax(fabs((double)(bin - l->peak)) / l->profile->cell, 1);
    const double part = fmin(STRONG, share + 0.15 / (cells * cells));
    return l->floor_level + fmax(l->floor_level, part * power_at(l->profile, l->peak));
}

/* The outermost peak that stands out, coming from `from`, between bins. */
static double outer_peak(const landscape *l, int64_t from, double share)
{
    const mean_profile *p = l->profile;
    int64_t m = from;
    while (m != l->peak && !(power_at(p, m) > level_at(l, m, share) &&
                             power_at(p, m) >= fmax(power_at(p, m - 1), power_at(p, m + 1)))) {
        m += from < l->peak ? 1 : -1;
    }
    return (double)m + fade_parabola_peak(power_at(p, m - 1), power_at(p, m), power_at(p, m + 1));
}

/* A path too close to the first peak to have its own still makes the profile rise earlier. */
static double before_peak(const landscape *l, double first, int64_t limit)
{
    const mean_profile *p = l->profile;
    const double level = level_at(l, l->peak, STRONG);
    int64_t m = lround(first);
    while (m > limit - lround(LOBE_CELLS * p->cell) && power_at(p, m) > level) {
        m--;
    }
    const double rise = power_at(p, m + 1) - power_at(p, m), short_by = level - power_at(p, m);
    if (short_by < 0 || rise <= short_by) {
        return first;
    }
    const double hidden = (double)m + short_by / rise + LOBE_CELLS * p->cell;
    return hidden < first - 0.2 * p->cell ? hidden : first;
}

extent find_extent(const mean_profile *p)
{
    if (p->size == 0) {
        return (extent){0};
    }
    const double size = (double)p->size;
    const int64_t centre = lround(fmin(p->prefix, size) / 4), low = centre - (int64_t)p->size / 2;
    landscape l = {p, centre, 0};
    for (int64_t i = 0; i < (int64_t)p->size; i++) {
        p->scratch[i] = power_at(p, low + i);
        l.peak = p->scratch[i] > power_at(p, l.peak) ? low + i : l.peak;
    }
    l.floor_level = fade_median(p->scratch, p->size);
    const int64_t earliest = l.peak - lround(fmin(0.8 * p->prefix, 0.4 * size));
    const double first = outer_peak(&l, earliest, STRONG);
    const double last = outer_peak(&l, l.peak + lround(fmin(p->prefix, 0.5 * size)), STRONG);
    if (p->has_sidelobes) {
        return (extent){first, last};
    }
    const double room = last - 0.9 * p->prefix;
    const int64_t from = room > (double)earliest ? (int64_t)ceil(room) : earliest;
    const double weak = (double)from < first ? outer_peak(&l, from, WEAK) : first;
    return (extent){fmin(fmin(first, weak), before_peak(&l, first, earliest)), last};
}
