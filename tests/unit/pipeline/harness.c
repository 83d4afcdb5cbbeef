#include "harness.h"

#include "loader/buffers.h"
#include "system/clock.h"

#include <math.h>
#include <string.h>

enum { ANTENNAS = 2, SYMBOLS = 4, SUBCARRIERS = 32, PLANE = SYMBOLS * SUBCARRIERS };

static const source_facts source = {.n_channels = ANTENNAS, .carrier_hz = 1e9, .heading_deg = NAN};

tally *tally_of(harness *h, const char *name)
{
    tally *t = h->tallies;
    while (t->name[0] && strcmp(t->name, name) != 0) {
        ck_assert(++t < h->tallies + TALLIES);
    }
    snprintf(t->name, sizeof t->name, "%s", name);
    return t;
}

plugin_status status_of(harness *h, const char *name)
{
    plugin_status all[MAX_PLUGINS];
    for (size_t i = pipeline_status(h->pipeline, 0, all); i-- > 0;) {
        if (strcmp(all[i].entry->name, name) == 0) {
            return all[i];
        }
    }
    ck_abort_msg("no stage %s", name);
    return all[0];
}

static void add_to_hash(tally *t, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        t->hash = t->hash * 1099511628211U + ((const uint8_t *)bytes)[i];
    }
}

static void take_result(void *user, const result *r)
{
    if (!r->frame) {
        return;
    }
    tally *t = tally_of(user, r->subject.name);
    t->frames[t->count++ % KEPT_FRAMES] = r->frame->frame.index;
    if (r->detection) {
        add_to_hash(t, r->detection->llr, layout_bits(r->subject.layout) * sizeof(float));
        return;
    }
    memcpy(t->figures, r->estimate->figures, sizeof t->figures);
    if (r->estimate->has & FADE_HAS_CHANNEL) {
        add_to_hash(t, r->estimate->channel,
                    layout_channel_size(r->subject.layout) * sizeof(fade_cf));
    }
    if (strcmp(r->subject.plugin->name, "probe") == 0) {
        ck_assert_int_eq(lround(r->estimate->paths->delay_s * 1e9), r->frame->frame.index);
    }
}

static void take_event(void *user, json_t *event)
{
    harness *h = user;
    const size_t used = strlen(h->set_aside);
    if (strcmp(json_string_value(json_object_get(event, "event")), "set_aside") == 0) {
        snprintf(h->set_aside + used, sizeof h->set_aside - used, "%s\n",
                 json_string_value(json_object_get(event, "message")));
    }
}

static settings *load(const char *plugins)
{
    fade_error err = {0};
    char text[2048];
    snprintf(text, sizeof text, "plugin_path: ['%s/plugins']\n%s", getenv("FADESCOPE_BUILD"),
             plugins);
    settings *config = settings_load(
        &(settings_request){.text = text, .flags = LOAD_PLUGINS | LOAD_PRIVATE}, &err);
    ck_assert_msg(config != NULL, "%s", err.message);
    return config;
}

/* Pilots fill every other symbol. */
static void reshape(harness *h)
{
    static double freqs_hz[SUBCARRIERS], times_s[SYMBOLS];
    static fade_cf pilots[PLANE];
    static uint8_t elements[PLANE];
    for (size_t i = 0; i < PLANE; i++) {
        const size_t symbol = i / SUBCARRIERS, k = i % SUBCARRIERS;
        freqs_hz[k] = 15e3 * ((double)k - SUBCARRIERS / 2.0);
        times_s[symbol] = 1e-4 * (double)symbol;
        pilots[i] = symbol % 2 ? 0 : 1;
        elements[i] = symbol % 2 ? FADE_ELEMENT_DATA : FADE_ELEMENT_PILOT;
    }
    h->shape = (frame_shape){.n_pilot_frames = 1,
                             .layout = {.struct_size = sizeof(fade_layout),
                                        .n_tx = 1,
                                        .n_rx = ANTENNAS,
                                        .n_symbols = SYMBOLS,
                                        .n_subcarriers = SUBCARRIERS,
                                        .freqs_hz = freqs_hz,
                                        .times_s = times_s,
                                        .pilots = pilots,
                                        .elements = elements,
                                        .frame_period_s = 4e-4,
                                        .carrier_hz = 1e9,
                                        .delay_min_s = -2e-6,
                                        .delay_max_s = 8e-6,
                                        .prefix_s = 5e-6,
                                        .sample_period_s = 1e-6,
                                        .modulation = FADE_QPSK,
                                        .n_data = PLANE / 2}};
    fade_error err = {0};
    ck_assert_msg(pipeline_open(h->pipeline, &h->shape, &source, &err) != NULL, "%s", err.message);
}

void harness_start(harness *h, run_mode mode, const char *plugins)
{
    settings *config = load(plugins);
    const sink to = {.user = h,
                     .result = take_result,
                     .events = {h, take_event},
                     .parts = FADE_HAS_CHANNEL | FADE_HAS_PATHS,
                     .wants_reports = true};
    *h =
        (harness){.pipeline = pipeline_create(config, mode, &to, NULL), .rng = fade_rng_seed(1, 0)};
    settings_release(config);
    reshape(h);
    pipeline_await_plugins(h->pipeline);
}

void harness_swap(harness *h, const char *plugins)
{
    settings *config = load(plugins);
    pipeline_configure(h->pipeline, config, h->changes, sizeof h->changes);
    settings_release(config);
    pipeline_await_plugins(h->pipeline);
}

void harness_send(harness *h, uint32_t n_frames)
{
    for (uint32_t n = 0; n < n_frames; n++) {
        const uint64_t index = pipeline_frames(h->pipeline);
        fade_error err = {0};
        const frame_buffer *slot = pipeline_open(h->pipeline, &h->shape, &source, &err);
        for (size_t i = 0; i < (size_t)ANTENNAS * PLANE; i++) {
            slot->grid[i] = 1 + 0.2F * (float)fade_rng_uniform(&h->rng);
        }
        pipeline_submit(
            h->pipeline, &h->shape,
            &(frame_facts){
                .time_s = 4e-4 * (double)index, .count = index, .cfo_hz = NAN, .clock_ppm = NAN},
            &(reception){.arrival_s = now_s()});
    }
}

void harness_await(harness *h, const char *name, uint64_t count)
{
    for (const tally *t = tally_of(h, name); t->count < count; sleep_s(1e-4)) {
        pipeline_collect(h->pipeline);
    }
}

void harness_pace(harness *h, uint32_t n_frames, const char *name)
{
    for (uint32_t n = 0; n < n_frames; n++) {
        const uint64_t before = tally_of(h, name)->count;
        harness_send(h, 1);
        harness_await(h, name, before + 1);
    }
}
