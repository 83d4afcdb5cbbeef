#include "model.h"

#include <string.h>

void model_init(model *m, const observation *o, uint32_t capacity, fade_arena *arena)
{
    *m = (model){.capacity = capacity};
    m->paths = fade_arena_alloc(arena, capacity, sizeof *m->paths);
    m->gains = fade_arena_alloc(arena, (size_t)o->n_groups * capacity, sizeof *m->gains);
    m->gradient = fade_arena_alloc(arena, (size_t)N_AXES * capacity, sizeof *m->gradient);
}

void model_copy(model *to, const model *from, const observation *o)
{
    const size_t n_paths = from->n_paths;
    to->n_paths = from->n_paths;
    to->ridge = from->ridge;
    to->residual = from->residual;
    to->cost = from->cost;
    memcpy(to->paths, from->paths, n_paths * sizeof *to->paths);
    memcpy(to->gradient, from->gradient, N_AXES * n_paths * sizeof *to->gradient);
    for (size_t group = 0; group < o->n_groups; group++) {
        memcpy(to->gains + group * to->capacity, from->gains + group * from->capacity,
               n_paths * sizeof *to->gains);
    }
}

void model_append(model *m, const model *one, const observation *o)
{
    for (size_t group = 0; group < o->n_groups; group++) {
        m->gains[group * m->capacity + m->n_paths] = one->gains[group * one->capacity];
    }
    m->paths[m->n_paths++] = one->paths[0];
}

void model_remove(model *m, uint32_t path, const observation *o)
{
    m->paths[path] = m->paths[--m->n_paths];
    for (size_t group = 0; group < o->n_groups; group++) {
        m->gains[group * m->capacity + path] = m->gains[group * m->capacity + m->n_paths];
    }
}

double model_energy(const model *m, uint32_t path, const observation *o)
{
    double energy = 0;
    for (const family *f = o->families; f < o->families + o->n_families; f++) {
        for (size_t group = f->first_group; group < f->first_group + f->n_groups; group++) {
            energy += f->weight * power_of(m->gains[group * m->capacity + path]);
        }
    }
    return energy * (o->across_space ? o->n_alive : 1);
}
