#include "records.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

void record_paths(frame_record *r, const scene_facts *scene, const observed_frame *frame,
                  const fade_estimate *e, double threshold_db)
{
    const char *obstacle = scene->array.obstacle ? scene->array.obstacle : frame->bearing_obstacle;
    fade_path *list = r->paths;
    uint32_t count = 0;
    for (; count < e->n_paths; count++) {
        fade_path p = e->paths[count];
        if (obstacle && !isnan(p.doa_deg)) {
            snprintf(r->note, sizeof r->note, "%s", obstacle);
        }
        p.doa_deg = obstacle ? NAN : bearing_fold(&scene->array, p.doa_deg);
        p.doa_std_deg = obstacle ? NAN : p.doa_std_deg;
        if (scene->layout.flags & FADE_LAYOUT_INCOHERENT) {
            p.doppler_hz = p.doppler_std_hz = p.doppler_spread_hz = NAN;
        }
        uint32_t place = count;
        for (; place > 0 && list[place - 1].power_lin < p.power_lin; place--) {
            list[place] = list[place - 1];
        }
        list[place] = p;
    }
    while (count && !(list[count - 1].power_lin > list->power_lin * pow(10, -threshold_db / 10))) {
        count--;
    }
    frame_values *v = &r->values;
    v->n_paths = count;
    if (count) {
        v->doa_deg = list->doa_deg;
        v->doa_std_deg = list->doa_std_deg;
        v->doppler_hz = list->doppler_hz;
        v->delay_s = list->delay_s;
        v->angular_spread_deg = angular_spread_deg(list, count);
    }
}

frame_values record_medians(const thinned *values, const array_facts *array, double *scratch)
{
    double medians[sizeof(frame_values) / sizeof(double)];
    for (size_t i = 0; i < FADE_COUNT(medians); i++) {
        const size_t offset = i * sizeof(double);
        medians[i] = thinned_median(
            values, offset, offset == offsetof(frame_values, doa_deg) && !array->is_line, scratch);
    }
    frame_values median;
    memcpy(&median, medians, sizeof median);
    return median;
}

static double known(double distance)
{
    return isnan(distance) ? 0 : fabs(distance);
}

const frame_record *record_typical(const thinned *all, const fade_layout *layout,
                                   const frame_values *median)
{
    const frame_record *records = (const frame_record *)all->items, *best = records;
    double least = INFINITY;
    for (const frame_record *r = records; r < records + all->count; r++) {
        const frame_values *v = &r->values;
        const double distance =
            fabs(v->n_paths - median->n_paths) +
            (v->n_paths == 0 && median->n_paths > 0 ? 100 : 0) +
            known((v->delay_s - median->delay_s) * layout_bandwidth_hz(layout) * 10) +
            known(bearing_difference(v->doa_deg, median->doa_deg)) +
            known((v->doppler_hz - median->doppler_hz) * layout->frame_period_s * 10);
        best = distance <= least ? r : best;
        least = fmin(least, distance);
    }
    return best;
}
