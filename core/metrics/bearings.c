#include "bearings.h"

#include <fadescope/array.h>
#include <math.h>

array_facts array_facts_of(const fade_layout *layout, double heading_deg)
{
    array_facts facts = {fade_array_obstacle(layout), false, 0, heading_deg, NAN};
    const fade_point *p = layout->positions_m;
    for (uint32_t i = 0; !facts.obstacle && i < layout->n_rx; i++) {
        for (uint32_t j = 0; j < i; j++) {
            const double distance =
                hypot(p[i].x - p[j].x, p[i].y - p[j].y) * layout->carrier_hz / FADE_LIGHT_MPS;
            facts.spacing_wavelengths =
                fmin(facts.spacing_wavelengths, distance > 0 ? distance : NAN);
        }
    }
    facts.is_line = !facts.obstacle && fade_array_is_line(p, layout->n_rx, &facts.broadside_deg);
    return facts;
}

double bearing_difference(double a_deg, double b_deg)
{
    return remainder(a_deg - b_deg, 360);
}

static double compass(double angle_deg)
{
    const double turned = fmod(angle_deg, 360);
    return turned < 0 ? fmod(turned + 360, 360) : turned;
}

double bearing_fold(const array_facts *array, double doa_deg)
{
    if (!array->is_line) {
        return compass(doa_deg);
    }
    const double aside = bearing_difference(doa_deg, array->broadside_deg);
    return array->broadside_deg + (fabs(aside) <= 90 ? aside : copysign(180, aside) - aside);
}

void bearing_complete(const array_facts *array, channel_figures *figures)
{
    figures->doa_mirror_deg =
        array->is_line ? compass(2 * array->broadside_deg + 180 - figures->doa_deg) : NAN;
    figures->bearing_deg = compass(figures->doa_deg + array->heading_deg);
}

double angular_spread_deg(const fade_path *paths, uint32_t n_paths)
{
    double complex sum = 0;
    double power = 0, first = 0, second = 0;
    for (const fade_path *p = paths; p < paths + n_paths; p++) {
        sum += isnan(p->doa_deg) ? 0 : p->power_lin * cexp(I * p->doa_deg * FADE_PI / 180);
    }
    for (const fade_path *p = paths; p < paths + n_paths; p++) {
        if (!isnan(p->doa_deg)) {
            const double aside = bearing_difference(p->doa_deg, carg(sum) * 180 / FADE_PI);
            power += p->power_lin;
            first += p->power_lin * aside;
            second += p->power_lin * aside * aside;
        }
    }
    return power > 0 ? sqrt(fmax(second / power - pow(first / power, 2), 0)) : NAN;
}
