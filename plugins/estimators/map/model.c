#include "model.h"

#include <fadescope/dsp.h>

#include <math.h>

bool map_rank_is_open(const map_config *config)
{
    return config->rank != MAP_FULL && isnan(config->rank_threshold_db) &&
           config->rank_count == FADE_ABSENT && config->time_rank == FADE_ABSENT &&
           config->freq_rank == FADE_ABSENT;
}

static bool same_comb(const fade_pilot_set *a, const fade_pilot_set *b)
{
    if (a->count != b->count) {
        return false;
    }
    for (uint32_t p = 0; p < a->count; p++) {
        const double ratio = (double)a->weights[p] / a->weights[0] * b->weights[0] / b->weights[p];
        if (a->subcarriers[p] != b->subcarriers[p] || fabs(ratio - 1) > 1e-6) {
            return false;
        }
    }
    return true;
}

void map_observation_describe(map_observation *seen, uint32_t n_tx)
{
    seen->lattice = true;
    seen->max_weight = 0;
    for (uint32_t tx = 0; tx < n_tx; tx++) {
        double total = 0;
        for (uint32_t s = 0; s < seen->n_sets[tx]; s++) {
            const fade_pilot_set *set = &seen->sets[tx][s];
            seen->lattice = seen->lattice && same_comb(seen->sets[tx], set);
            for (uint32_t p = 0; p < set->count; p++) {
                total += set->weights[p];
            }
        }
        seen->max_weight = fmax(seen->max_weight, total);
    }
}

double map_observation_energy(const map_observation *seen, uint32_t n_tx, size_t rx)
{
    double energy = 0, count = 0;
    for (uint32_t tx = 0; tx < n_tx; tx++) {
        for (uint32_t s = 0; s < seen->n_sets[tx]; s++) {
            const fade_pilot_set *set = &seen->sets[tx][s];
            for (uint32_t p = 0; p < set->count; p++) {
                energy += (double)set->weights[p] * fade_power(set->values[rx * set->count + p]);
            }
            count += set->count;
        }
    }
    return energy / count;
}

float map_set_share(const fade_layout *layout, const fade_pilot_set *set, uint32_t symbol)
{
    if (symbol < set->first_symbol || symbol > set->last_symbol) {
        return 0;
    }
    if (set->first_symbol == set->last_symbol) {
        return 1;
    }
    const size_t stride = layout->n_subcarriers;
    const fade_cf *column =
        layout->pilots + (size_t)set->tx * layout->n_symbols * stride + set->subcarriers[0];
    float total = 0;
    for (size_t s = set->first_symbol; s <= set->last_symbol; s++) {
        total += fade_power(column[s * stride]);
    }
    return fade_power(column[symbol * stride]) / total;
}

uint32_t map_set_below(const fade_pilot_set *set, uint32_t subcarrier)
{
    uint32_t low = 0, high = set->count;
    while (low < high) {
        const uint32_t middle = low + (high - low) / 2;
        if (set->subcarriers[middle] < subcarrier) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}
