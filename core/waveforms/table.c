/* The table of waveforms, and the keys that they share. */
#include "config/rows.h"
#include "detect.h"

#include <math.h>
#include <string.h>

extern const waveform lte_waveform, nr_waveform, wifi_waveform, ofdm_waveform, dsss_waveform,
    sounding_waveform, csi_waveform, blind_waveform;

static const waveform *const waveforms[] = {&lte_waveform,  &nr_waveform,   &wifi_waveform,
                                            &ofdm_waveform, &dsss_waveform, &sounding_waveform,
                                            &csi_waveform,  &blind_waveform};
enum { WAVEFORMS = sizeof waveforms / sizeof(const waveform *), MAX_TABLES = 3 };

#define SECTION waveform_settings
static const fade_param sample_rows[] = {
    {FIELD(offset_hz, FADE_PARAM_REAL), .unit = "Hz", .min = -5e9, .max = 5e9,
     .help = "The signal's centre within the capture"},
    {FIELD(swap_iq, FADE_PARAM_BOOL), .help = "I and Q are exchanged, which mirrors the spectrum"},
};
#undef SECTION

#define SECTION link_keys
static const fade_param link_rows[] = {
    {FIELD(sync, FADE_PARAM_CHOICE), CHOICES("auto", "none"),
     .help = "none: sample 0 starts a frame, and nothing is corrected"},
    {FIELD(max_cfo_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 0, .max = 1e6,
     .help = "Carrier offset to search either way; auto is 100 kHz, or 8 subcarriers if more"},
    {FIELD(modulation, FADE_PARAM_CHOICE), CHOICES("qpsk", "16qam", "64qam"),
     .help = "Of the data"},
    {FIELD(payload, FADE_PARAM_CHOICE), OPTIONAL, CHOICES("uncoded", "convolutional", "turbo"),
     .help = "The data is the known test pattern in this code, so errors are counted"},
    {FIELD(code_rate, FADE_PARAM_REAL), .default_value.real = 0.5, .min = 0.05, .max = 0.8889,
     .help = "Of a coded payload, up to 8/9"},
    {FIELD(block_bits, FADE_PARAM_INT), .min = 0, .max = 1e7,
     .help = "Coded bits in a block; 0 is as many as fit"},
};
#undef SECTION

/* `names` has room for one more than the table. */
static fade_param type_row(const char **names)
{
    for (size_t i = 0; i < WAVEFORMS; i++) {
        names[i] = waveforms[i]->name;
    }
    names[WAVEFORMS] = NULL;
    return (fade_param){
        .name = "type",
        .type = FADE_PARAM_CHOICE,
        OPTIONAL,
        .choices = names,
        .help = "What is on the air; auto tries lte, nr and wifi, and knows channel state"};
}

/* Returns how many. `w` may be NULL, to look at the rows only. */
static size_t tables_of(const waveform *kind, waveform_settings *w, param_table tables[MAX_TABLES])
{
    size_t count = 0;
    tables[count++] =
        (param_table){kind->params, kind->n_params, sizeof(fade_param), w ? w->keys : NULL};
    if (kind->traits & WAVEFORM_LINK) {
        tables[count++] = PARAM_TABLE(link_rows, w ? &w->link : NULL);
    }
    if (kind->step) {
        tables[count++] = PARAM_TABLE(sample_rows, w);
    }
    return count;
}

void visit_waveforms(section_visitor *visit, void *user)
{
    const char *names[WAVEFORMS + 1];
    const fade_param type[] = {type_row(names)};
    char title[128] = "waveform:";
    visit(user, "waveform", &PARAM_TABLE(type, NULL));
    visit(user, "waveform: any that is read from samples", &PARAM_TABLE(sample_rows, NULL));
    for (size_t i = 0; i < WAVEFORMS; i++) {
        if ((waveforms[i]->traits & WAVEFORM_LINK)) {
            const size_t used = strlen(title);
            snprintf(title + used, sizeof title - used, "%s %s", title[used - 1] == ':' ? "" : ",",
                     waveforms[i]->name);
        }
    }
    visit(user, title, &PARAM_TABLE(link_rows, NULL));
    for (size_t i = 0; i < WAVEFORMS; i++) {
        param_table tables[MAX_TABLES];
        tables_of(waveforms[i], NULL, tables);
        snprintf(title, sizeof title, "waveform: %s", waveforms[i]->name);
        visit(user, title, tables);
    }
}

static bool has_key(const waveform *kind, const char *key)
{
    param_table tables[MAX_TABLES];
    bool found = strcmp(key, "type") == 0;
    for (size_t t = 0, n = tables_of(kind, NULL, tables); t < n; t++) {
        found = found || param_table_has(&tables[t], key);
    }
    return found;
}

/* The first key of `map` that the waveform lacks, or NULL. */
static const node *foreign_key(const waveform *kind, const node *map)
{
    const node *n = map->kind == NODE_MAP ? map->first : NULL;
    while (n && has_key(kind, n->key)) {
        n = n->next;
    }
    return n;
}

static fade_status bind_one(fade_arena *arena, const node *map, const waveform *kind,
                            waveform_settings *w, fade_error *err)
{
    static const char *const others[] = {"type", NULL};
    /* A key of another type is spelled right, so the nearest name would mislead. */
    const node *stray = foreign_key(kind, map);
    for (size_t i = 0; stray && i < WAVEFORMS; i++) {
        if (has_key(waveforms[i], stray->key)) {
            return node_error(stray, err, "unknown key for the type %s; did you mean 'type: %s'?",
                              kind->name, waveforms[i]->name);
        }
    }
    *w = (waveform_settings){.kind = kind,
                             .link = {.payload = FADE_ABSENT, .max_cfo_hz = NAN},
                             .keys = fade_arena_alloc(arena, 1, kind->keys_size + 1)};
    fade_payload_spec *payload = fade_arena_alloc(arena, 1, sizeof *payload);
    param_table tables[MAX_TABLES];
    if (!w->keys || !payload) {
        return node_error(map, err, "no memory");
    }
    if (bind_map(arena, map, tables, tables_of(kind, w, tables), others, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    const link_keys *link = &w->link;
    *payload = (fade_payload_spec){sizeof *payload, (fade_code)link->payload,
                                   fmin(link->code_rate, 8.0 / 9), (uint32_t)link->block_bits};
    w->signal = (fade_signal){.struct_size = sizeof w->signal,
                              .type = kind->type,
                              .modulation = (fade_modulation)(2 * link->modulation + 2),
                              .payload = link->payload == FADE_ABSENT ? NULL : payload,
                              .cell_id = FADE_ABSENT,
                              .prb = FADE_ABSENT,
                              .ports = FADE_ABSENT,
                              .rate_hz = NAN};
    return kind->describe ? kind->describe(arena, w, map, err) : FADE_OK;
}

/* Every waveform that can be detected and takes the given keys, as a chain. */
static fade_status bind_detected(fade_arena *arena, const node *map, waveform_settings *first,
                                 fade_error *err)
{
    waveform_settings *last = NULL;
    for (size_t i = 0; i < WAVEFORMS; i++) {
        const waveform *kind = waveforms[i];
        if (!(kind->traits & WAVEFORM_DETECTED) || foreign_key(kind, map)) {
            continue;
        }
        waveform_settings *w = last ? fade_arena_alloc(arena, 1, sizeof *w) : first;
        if (w && bind_one(arena, map, kind, w, NULL) == FADE_OK) {
            if (last) {
                last->alternative = w;
            }
            last = w;
        } else if (i == 0) {
            break; /* a mistake in the keys of the usual waveform is no wish for another */
        }
    }
    return last ? FADE_OK : bind_one(arena, map, waveforms[0], first, err);
}

fade_status bind_waveform(fade_arena *arena, const node *map, const char *recording,
                          waveform_settings *settings, fade_error *err)
{
    const char *names[WAVEFORMS + 1];
    const fade_param row = type_row(names);
    int32_t type = FADE_ABSENT;
    if (bind_value(arena, node_get(map, "type"), &row, sizeof row, &type, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    for (size_t i = 0; i < WAVEFORMS; i++) {
        const waveform *kind = waveforms[i];
        if (kind &&
            (type == FADE_ABSENT ? recording && kind->reader && kind->reader->recognises(recording)
                                 : kind->name == names[type])) {
            return bind_one(arena, map, kind, settings, err);
        }
    }
    return bind_detected(arena, map, settings, err);
}

const waveform *waveform_to_run(const waveform_settings *settings)
{
    return settings->alternative ? &detecting_waveform : settings->kind;
}

const waveform *waveform_at(size_t index)
{
    return index < WAVEFORMS ? waveforms[index] : NULL;
}
