/* The keys of each waveform type. */
#include "config/rows.h"
#include "settings/settings.h"
#include "frontend/describe.h"

#define SECTION waveform_settings

static const fade_param type_rows[] = {
    {FIELD(type, FADE_PARAM_CHOICE), CHOICES("lte", "ofdm", "dsss", "csi", "blind"),
     .help = "What is on the air"},
};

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

static const fade_param lte_rows[] = {
    {FIELD(cell_id, FADE_PARAM_INT), OPTIONAL, .min = 0, .max = 503,
     .help = "Take this cell instead of the strongest"},
    {FIELD(prb, FADE_PARAM_INT), OPTIONAL, .min = 6, .max = 100,
     .help = "The cell's resource blocks; with ports, no MIB is needed"},
    {FIELD(ports, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 4,
     .help = "Antenna ports: 1, 2 or 4"},
};

static const fade_param ofdm_rows[] = {
    {FIELD(pilots, FADE_PARAM_TEXT), .default_value.text = "comb",
     .help = "comb, block, walsh, teds, lte-uplink, or a complex .npy [tx, symbol, subcarrier]"},
    {FIELD(fft_size, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 1 << 17,
     .help = "Samples in a symbol's body; a pattern has its own default"},
    {FIELD(cp_length, FADE_PARAM_INT), OPTIONAL, .min = 0, .max = 1 << 17,
     .help = "Samples in the prefix"},
    {FIELD(subcarriers, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 1 << 17,
     .help = "Of a pattern"},
    {FIELD(symbols, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 4096,
     .help = "In a pattern's frame"},
    {FIELD(antennas, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = FADE_MAX_TX,
     .help = "That send a comb, block or walsh pattern"},
    {FIELD(pilot_spacing, FADE_PARAM_INT), .default_value.integer = 4, .min = 1, .max = 1024,
     .help = "Subcarriers between a comb's pilots"},
    {FIELD(pilot_interval, FADE_PARAM_INT), .default_value.integer = 4, .min = 1, .max = 4096,
     .help = "Symbols between the pilots of a comb or block"},
    {FIELD(cell_prb, FADE_PARAM_INT), .default_value.integer = 25, .min = 6, .max = 100,
     .help = "lte-uplink: the cell's resource blocks"},
    {FIELD(prb, FADE_PARAM_INT), .default_value.integer = 6, .min = 1, .max = 100,
     .help = "lte-uplink: those allocated"},
    {FIELD(first_prb, FADE_PARAM_INT), .min = 0, .max = 99,
     .help = "lte-uplink: the first of them"},
    {FIELD(prefix, FADE_PARAM_CHOICE), CHOICES("normal", "extended"), .help = "lte-uplink"},
};

static const fade_param dsss_rows[] = {
    {FIELD(code, FADE_PARAM_REALS), REQUIRED,
     .help = "Chips, one per sample, at the start of each period"},
    {FIELD(period_chips, FADE_PARAM_INT), OPTIONAL, .min = 2, .max = 1 << 17,
     .help = "auto is the code's length"},
    {FIELD(window_chips, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 1 << 17,
     .help = "Delays to search; auto is a quarter of the period"},
    {FIELD(sets, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 4096,
     .help = "Pilot periods in a frame"},
    {FIELD(data_periods, FADE_PARAM_INT), .min = 0, .max = 256,
     .help = "Periods after each pilot period that carry one symbol each"},
};

static const fade_param csi_rows[] = {
    {FIELD(carrier_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 1, .max = 1e12,
     .help = "Needed for bearings"},
    {FIELD(subcarrier_offsets_hz, FADE_PARAM_REALS), REQUIRED, .unit = "Hz", .min = -1e11,
     .max = 1e11, .help = "Of each column, from the carrier"},
    {FIELD(snapshot_times_s, FADE_PARAM_REALS), .unit = "s", .help = "Of each snapshot, ascending"},
    {FIELD(snapshot_interval_s, FADE_PARAM_REAL), OPTIONAL, .unit = "s", .min = 1e-9, .max = 1e6,
     .help = "In place of the times"},
    {FIELD(snapshots_per_frame, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 4096,
     .help = "More than one lets an estimator see Doppler"},
    {FIELD(coherent, FADE_PARAM_BOOL), .default_value.boolean = true,
     .help = "false: each snapshot has its own phase and timing"},
};

static const fade_param blind_rows[] = {
    {FIELD(block_samples, FADE_PARAM_INT), .default_value.integer = 65536, .min = 16,
     .max = 1 << 24, .help = "Samples behind each bearing"},
    {FIELD(sync, FADE_PARAM_CHOICE), CHOICES("auto", "none"), .help = "none: leave DC in"},
};

static param_table table_of(int32_t type, waveform_settings *target)
{
    switch (type) {
    case FADE_WAVEFORM_LTE:
        return PARAM_TABLE(lte_rows, target);
    case FADE_WAVEFORM_OFDM:
        return PARAM_TABLE(ofdm_rows, target);
    case FADE_WAVEFORM_DSSS:
        return PARAM_TABLE(dsss_rows, target);
    case FADE_WAVEFORM_CSI:
        return PARAM_TABLE(csi_rows, target);
    default:
        return PARAM_TABLE(blind_rows, target);
    }
}

void visit_waveforms(section_visitor *visit, void *user)
{
    visit(user, "waveform", &PARAM_TABLE(type_rows, NULL));
    visit(user, "waveform: lte, ofdm and dsss", &PARAM_TABLE(link_rows, NULL));
    for (int32_t type = 0; type_rows[0].choices[type]; type++) {
        char title[32];
        snprintf(title, sizeof title, "waveform: %s", type_rows[0].choices[type]);
        const param_table table = table_of(type, NULL);
        visit(user, title, &table);
    }
}

/* A key of another type is spelled right, so the nearest name would mislead. */
static fade_status check_type(int32_t type, const node *map, fade_error *err)
{
    const char *const *types = type_rows[0].choices;
    for (const node *n = map->kind == NODE_MAP ? map->first : NULL; n; n = n->next) {
        const bool of_links = param_table_has(&PARAM_TABLE(link_rows, NULL), n->key);
        int32_t owner = FADE_ABSENT;
        for (int32_t t = 0; types[t]; t++) {
            const param_table table = table_of(t, NULL);
            const bool has =
                param_table_has(&table, n->key) || (of_links && t <= FADE_WAVEFORM_DSSS);
            owner = has && (owner == FADE_ABSENT || t == type) ? t : owner;
        }
        if (owner != FADE_ABSENT && owner != type) {
            return node_error(n, err, "unknown key for the type %s; did you mean 'type: %s'?",
                              types[type], types[owner]);
        }
    }
    return FADE_OK;
}

fade_status bind_waveform(settings *s, const node *map, fade_error *err)
{
    waveform_settings *w = &s->waveform;
    if (bind_value(&s->arena, node_get(map, "type"), type_rows, sizeof *type_rows, w, err) ||
        check_type(w->type, map, err)) {
        return FADE_ERR_RANGE;
    }
    w->payload = FADE_ABSENT;
    const param_table tables[] = {PARAM_TABLE(type_rows, w), table_of(w->type, w),
                                  PARAM_TABLE(link_rows, w)};
    if (bind_map(&s->arena, map, tables, w->type <= FADE_WAVEFORM_DSSS ? 3 : 2, NULL, err)) {
        return FADE_ERR_RANGE;
    }
    return describe_waveform(&s->arena, w, map, &s->signal, err);
}
