#include <fadescope/array.h>
#include <fadescope/dsp.h>

#include <math.h>

static uint32_t farthest_from(const fade_point *p, uint32_t n, fade_point from)
{
    uint32_t best = 0;
    for (uint32_t i = 1; i < n; i++) {
        if (hypot(p[i].x - from.x, p[i].y - from.y) >
            hypot(p[best].x - from.x, p[best].y - from.y)) {
            best = i;
        }
    }
    return best;
}

const char *fade_array_obstacle(const fade_layout *layout)
{
    if (layout->n_rx < 2) {
        return "a bearing needs two or more antennas";
    }
    if (!layout->positions_m) {
        return "no array is configured";
    }
    if (!(layout->carrier_hz > 0)) {
        return "the carrier frequency is unknown";
    }
    if (farthest_from(layout->positions_m, layout->n_rx, layout->positions_m[0]) == 0) {
        return "all antennas are at one position";
    }
    return NULL;
}

bool fade_array_is_line(const fade_point *positions_m, uint32_t n, double *broadside_deg)
{
    if (n < 2) {
        return false;
    }
    const fade_point a = positions_m[farthest_from(positions_m, n, positions_m[0])];
    const fade_point b = positions_m[farthest_from(positions_m, n, a)];
    const double dx = b.x - a.x, dy = b.y - a.y, length_squared = dx * dx + dy * dy;
    for (uint32_t i = 0; i < n; i++) {
        /* A thousandth of the length allows for positions rounded to a few digits. */
        const double aside = (positions_m[i].x - a.x) * dy - (positions_m[i].y - a.y) * dx;
        if (!(fabs(aside) < 1e-3 * length_squared)) {
            return false;
        }
    }
    *broadside_deg = dx == 0 ? 90 : atan(-dy / dx) * 180 / FADE_PI + 0.0;
    return true;
}

void fade_array_steer(const fade_layout *layout, double doa_deg, fade_cf *out)
{
    const double per_m = layout->carrier_hz / FADE_LIGHT_MPS, doa_rad = doa_deg * FADE_PI / 180;
    const double east = sin(doa_rad) * per_m, north = cos(doa_rad) * per_m;
    for (uint32_t i = 0; i < layout->n_rx; i++) {
        out[i] = fade_turn(layout->positions_m[i].x * east + layout->positions_m[i].y * north);
    }
}
