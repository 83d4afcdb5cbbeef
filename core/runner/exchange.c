#include "exchange.h"

#include "loader/buffers.h"

#include <fadescope/profile.h>
#include <jansson.h>
#include <string.h>

/* As frame.h and estimate.h promise. */
enum { ALIGNMENT = 64, MAP_CELLS = FADE_MAP_SIZE * FADE_MAP_SIZE };

static void *place(exchange *x, size_t count, size_t size)
{
    const size_t offset = x->size;
    x->size += (count * size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return x->head ? (char *)x->head + offset : NULL;
}

static void place_results(exchange *x, const fade_layout *l)
{
    const size_t links = (size_t)(l->n_tx ? l->n_tx : 1) * l->n_rx;
    fade_estimate *e = &x->estimate;
    *e = (fade_estimate){.struct_size = sizeof *e};
    e->channel = place(x, layout_channel_size(l), sizeof *e->channel);
    e->paths = place(x, FADE_MAX_PATHS, sizeof *e->paths);
    e->link_power = place(x, FADE_MAX_PATHS * links, sizeof(float));
    e->angle_spectrum = place(x, FADE_ANGLE_BINS, sizeof(float));
    e->delay_angle.power = place(x, MAP_CELLS, sizeof(float));
    e->delay_doppler.power = place(x, MAP_CELLS, sizeof(float));
    e->profile.capacity = fade_profile_capacity(l);
    e->profile.moments = place(x, 3 * links * e->profile.capacity, sizeof(float));
    x->detection = (fade_detection){.struct_size = sizeof x->detection};
    x->detection.llr = place(x, layout_bits(l), sizeof(float));
    x->detection.symbols = place(x, l->n_data * l->n_tx, sizeof(fade_cf));
}

exchange exchange_in(void *memory, const fade_layout *layout)
{
    const fade_layout l = *layout;
    const size_t plane = (size_t)l.n_symbols * l.n_subcarriers;
    exchange x = {.head = memory,
                  .layout = l,
                  .received_bytes = l.n_rx * plane * sizeof(fade_cf),
                  .pilots_bytes = l.n_tx * plane * sizeof(fade_cf)};
    place(&x, 1, sizeof *x.head);
    x.layout.freqs_hz = place(&x, l.n_subcarriers, sizeof(double));
    x.layout.times_s = place(&x, l.n_symbols, sizeof(double));
    x.layout.pilots = l.pilots ? place(&x, x.pilots_bytes, 1) : NULL;
    x.layout.elements = l.elements ? place(&x, plane, 1) : NULL;
    x.layout.positions_m = l.positions_m ? place(&x, l.n_rx, sizeof(fade_point)) : NULL;
    x.layout.code_spectrum = l.code_spectrum ? place(&x, l.n_subcarriers, sizeof(fade_cf)) : NULL;
    x.times_s = place(&x, l.n_symbols, sizeof(double));
    x.received = place(&x, x.received_bytes, 1);
    x.pilots = place(&x, x.pilots_bytes, 1);
    place_results(&x, &l);
    return x;
}

static void fill(const void *to, const void *from, size_t size)
{
    if (from) {
        memcpy((void *)to, from, size);
    }
}

void exchange_write_layout(const exchange *x, const fade_layout *l, uint32_t every)
{
    x->head->layout = *l;
    x->head->every = every;
    fill(x->layout.freqs_hz, l->freqs_hz, l->n_subcarriers * sizeof(double));
    fill(x->layout.times_s, l->times_s, l->n_symbols * sizeof(double));
    fill(x->layout.pilots, l->pilots, x->pilots_bytes);
    fill(x->layout.elements, l->elements, (size_t)l->n_symbols * l->n_subcarriers);
    fill(x->layout.positions_m, l->positions_m, l->n_rx * sizeof(fade_point));
    fill(x->layout.code_spectrum, l->code_spectrum, l->n_subcarriers * sizeof(fade_cf));
}

fade_estimate exchange_estimate(const exchange *x)
{
    const fade_estimate *own = &x->estimate;
    fade_estimate e = x->head->estimate;
    e.struct_size = own->struct_size;
    e.channel = own->channel;
    e.paths = own->paths;
    e.link_power = own->link_power;
    e.angle_spectrum = own->angle_spectrum;
    e.delay_angle.power = own->delay_angle.power;
    e.delay_doppler.power = own->delay_doppler.power;
    e.profile.capacity = own->profile.capacity;
    e.profile.moments = own->profile.moments;
    e.note[FADE_NOTE_SIZE - 1] = '\0';
    return e;
}

void exchange_take_estimate(const exchange *x, fade_estimate *out)
{
    fade_estimate e = exchange_estimate(x);
    e.wanted = out->wanted;
    e.paths = memcpy(out->paths, e.paths,
                     (e.n_paths <= FADE_MAX_PATHS ? e.n_paths : 0) * sizeof *e.paths);
    *out = e;
}

void exchange_take_detection(const exchange *x, fade_detection *out)
{
    const fade_detection *given = &x->head->detection;
    const fade_layout *l = &x->layout;
    /* As a byte, since a bool that is neither 0 nor 1 is undefined. */
    out->has_symbols = *(const uint8_t *)&given->has_symbols != 0;
    out->sinr_before_db = given->sinr_before_db;
    out->sinr_after_db = given->sinr_after_db;
    memcpy(out->figures, given->figures, sizeof out->figures);
    memcpy(out->note, given->note, sizeof out->note);
    out->note[FADE_NOTE_SIZE - 1] = '\0';
    memcpy(out->llr, x->detection.llr, layout_bits(l) * sizeof *out->llr);
    if (out->has_symbols) {
        memcpy(out->symbols, x->detection.symbols, l->n_data * l->n_tx * sizeof *out->symbols);
    }
}

typedef struct {
    const exchange *x;
    json_t *fields;
} listing;

#define SHAPE(...) (const size_t[]){__VA_ARGS__}, FADE_COUNT(((const size_t[]){__VA_ARGS__}))

static void list(const listing *to, const char *name, const void *first, const char *type,
                 const size_t *shape, size_t rank, size_t stride)
{
    if (!first) {
        return;
    }
    json_t *sizes = json_array();
    for (size_t i = 0; i < rank; i++) {
        json_array_append_new(sizes, json_integer((json_int_t)shape[i]));
    }
    const json_int_t offset = (const char *)first - (const char *)to->x->head;
    json_object_set_new(to->fields, name,
                        json_pack("[IsoI]", offset, type, sizes, (json_int_t)stride));
}

#define TYPE_OF(value) _Generic((value), double : "f8", size_t : "uintp", default : "u4")
#define VALUE(field) list(to, #field, &to->x->head->field, TYPE_OF(to->x->head->field), NULL, 0, 0)
#define ARRAY(field, type, ...) list(to, #field, to->x->field, type, SHAPE(__VA_ARGS__), 0)
#define OF_PATHS(field)                                                                            \
    list(to, "estimate.paths." #field, &to->x->estimate.paths->field, "f8", SHAPE(FADE_MAX_PATHS), \
         sizeof(fade_path))

static void list_inputs(const listing *to, const fade_layout *l)
{
    VALUE(every);
    VALUE(layout.flags);
    VALUE(layout.n_tx);
    VALUE(layout.n_rx);
    VALUE(layout.n_symbols);
    VALUE(layout.n_subcarriers);
    VALUE(layout.frame_period_s);
    VALUE(layout.carrier_hz);
    VALUE(layout.delay_min_s);
    VALUE(layout.delay_max_s);
    VALUE(layout.prefix_s);
    VALUE(layout.sample_period_s);
    VALUE(layout.modulation);
    VALUE(layout.spreading);
    VALUE(layout.n_data);
    ARRAY(layout.freqs_hz, "f8", l->n_subcarriers);
    ARRAY(layout.times_s, "f8", l->n_symbols);
    ARRAY(layout.pilots, "c8", l->n_tx, l->n_symbols, l->n_subcarriers);
    ARRAY(layout.elements, "u1", l->n_symbols, l->n_subcarriers);
    ARRAY(layout.positions_m, "f8", l->n_rx, 2);
    ARRAY(layout.code_spectrum, "c8", l->n_subcarriers);
    ARRAY(times_s, "f8", l->n_symbols);
    ARRAY(received, "c8", l->n_rx, l->n_symbols, l->n_subcarriers);
    ARRAY(pilots, "c8", l->n_tx, l->n_symbols, l->n_subcarriers);
}

static void list_results(const listing *to, const fade_layout *l)
{
    VALUE(estimate.has);
    VALUE(estimate.n_paths);
    VALUE(estimate.doubts);
    VALUE(estimate.noise_power_lin);
    VALUE(estimate.doppler_spread_hz);
    ARRAY(estimate.channel, "c8", l->n_tx, l->n_rx, l->n_symbols, l->n_subcarriers);
    ARRAY(estimate.link_power, "f4", FADE_MAX_PATHS, l->n_tx, l->n_rx);
    ARRAY(estimate.angle_spectrum, "f4", FADE_ANGLE_BINS);
    OF_PATHS(delay_s);
    OF_PATHS(power_lin);
    OF_PATHS(doa_deg);
    OF_PATHS(doppler_hz);
    OF_PATHS(doppler_spread_hz);
    OF_PATHS(delay_std_s);
    OF_PATHS(doa_std_deg);
    OF_PATHS(doppler_std_hz);
    VALUE(estimate.delay_angle.delay_first_s);
    VALUE(estimate.delay_angle.delay_last_s);
    VALUE(estimate.delay_angle.first);
    VALUE(estimate.delay_angle.last);
    ARRAY(estimate.delay_angle.power, "f4", FADE_MAP_SIZE, FADE_MAP_SIZE);
    VALUE(estimate.delay_doppler.delay_first_s);
    VALUE(estimate.delay_doppler.delay_last_s);
    VALUE(estimate.delay_doppler.first);
    VALUE(estimate.delay_doppler.last);
    ARRAY(estimate.delay_doppler.power, "f4", FADE_MAP_SIZE, FADE_MAP_SIZE);
    VALUE(estimate.profile.n_bins);
    VALUE(estimate.profile.first_s);
    VALUE(estimate.profile.step_s);
    VALUE(estimate.profile.resolution_s);
    VALUE(estimate.profile.n_snapshots);
    VALUE(estimate.profile.noise_moment);
    VALUE(estimate.profile.ambiguity_s);
    VALUE(estimate.profile.signal_power_lin);
    ARRAY(estimate.profile.moments, "f4", l->n_tx, l->n_rx, 3, to->x->estimate.profile.capacity);
    list(to, "estimate.figures", to->x->head->estimate.figures, "f8", SHAPE(FADE_MAX_FIGURES), 0);
    list(to, "estimate.note", to->x->head->estimate.note, "u1", SHAPE(FADE_NOTE_SIZE), 0);
}

char *exchange_list_fields(const exchange *x)
{
    const listing to = {x, json_object()};
    list_inputs(&to, &x->layout);
    list_results(&to, &x->layout);
    char *text = json_dumps(to.fields, JSON_COMPACT);
    json_decref(to.fields);
    return text;
}
