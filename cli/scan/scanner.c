#include "scanner.h"
#include "process.h"

#include "pipeline/receiver.h"

#include <math.h>
#include <string.h>

enum { MOST_PLACES = 24 };
/* Two sightings of one name this close are one transmitter: no two channels are. */
#define SAME_PLACE_HZ 500e3

typedef struct {
    const waveform *kind;
    const fade_block *excerpt;
    double offset_hz;
    json_t *found;
} attempt;

static void keep(json_t *found, json_t *event)
{
    for (size_t i = 0; i < json_array_size(found); i++) {
        const json_t *earlier = json_array_get(found, i);
        const char *place =
            json_is_number(json_object_get(event, "frequency_hz")) ? "frequency_hz" : "offset_hz";
        if (json_equal(json_object_get(earlier, "transmitter"),
                       json_object_get(event, "transmitter")) &&
            json_equal(json_object_get(earlier, "waveform"), json_object_get(event, "waveform")) &&
            fabs(json_number_at(earlier, place) - json_number_at(event, place)) < SAME_PLACE_HZ) {
            if (json_number_at(event, "snr_db") > json_number_at(earlier, "snr_db")) {
                json_array_set(found, i, event);
            }
            return;
        }
    }
    json_array_append(found, event);
}

static void take_summary(void *user, const result *r)
{
    static const char *const kept[] = {"transmitter",
                                       "cell_id",
                                       "ssb_index",
                                       "prb",
                                       "pilot_power_dbfs",
                                       "snr_db",
                                       "rms_delay_spread_s",
                                       "rms_delay_spread_interval_s",
                                       "flags",
                                       "frames"};
    const attempt *a = user;
    if (r->frame) {
        return;
    }
    const fade_layout *l = r->subject.layout;
    json_t *line = report_json(r->report, &r->subject);
    /* A signal that is searched for all over the capture says itself where it was. */
    const double own_hz = json_number_at(line, "ssb_offset_hz");
    const double offset_hz = isnan(own_hz) ? a->offset_hz + r->report->cfo_hz : own_hz;
    const double width_hz = (l->freqs_hz[l->n_subcarriers - 1] - l->freqs_hz[0]) *
                            l->n_subcarriers / fmax(l->n_subcarriers - 1, 1);
    json_t *event = json_pack(
        "{sssosssosososososn}", "event", "found", "message", json_text(r->subject.shape->title),
        "waveform", a->kind->name, "frequency_hz", json_figure(a->excerpt->carrier_hz + offset_hz),
        "offset_hz", json_figure(offset_hz), "width_hz", json_figure(width_hz), "carrier_hz",
        json_figure(a->excerpt->carrier_hz), "sample_rate_hz", json_figure(a->excerpt->rate_hz),
        "cell_id");
    for (size_t i = 0; i < FADE_COUNT(kept); i++) {
        json_object_set(event, kept[i], json_object_get(line, kept[i]));
    }
    json_object_set_new(event, "tuned_offset_hz", json_figure(a->offset_hz));
    keep(a->found, event);
    json_decref(event);
    json_decref(line);
}

/* A waveform that refuses the rate is simply not there. */
static fade_status try_place(attempt *a, fade_error *err)
{
    char text[256];
    snprintf(text, sizeof text, "waveform: {type: %s, offset_hz: %.0f, %s}", a->kind->name,
             a->offset_hz, a->kind->scan_keys ? a->kind->scan_keys : "");
    settings *config = settings_load(&(settings_request){.text = text, .flags = LOAD_PLUGINS}, err);
    receiver *r = config ? receiver_create(config, RUN_INLINE,
                                           &(sink){.user = a, .result = take_summary}, err)
                         : NULL;
    const fade_status status = r ? FADE_OK : FADE_ERR_RANGE;
    fade_error why = {0};
    if (r) {
        receiver_spare_remedies(r);
    }
    if (r && receiver_push(r, a->excerpt, NULL, &why) == FADE_OK) {
        receiver_finish(r, &why);
    }
    receiver_destroy(r);
    settings_release(config);
    return status;
}

static size_t list_places(const waveform *kind, const fade_block *excerpt, double *offsets_hz)
{
    samples input;
    size_t count = 0;
    offsets_hz[0] = 0;
    if (!kind->locate) {
        return 1;
    }
    if (samples_init(&input, excerpt, NULL, excerpt->n_channels, NULL) == FADE_OK) {
        samples_lend(&input, excerpt->data, find_sample(excerpt, 0, false));
        count = kind->locate(&input, excerpt->carrier_hz, offsets_hz, MOST_PLACES);
    }
    samples_free(&input);
    return count;
}

fade_status scan_excerpt(const fade_block *excerpt, const char *only, json_t *found,
                         fade_error *err)
{
    fade_status status = FADE_OK;
    for (size_t n = 0; waveform_at(n) && status == FADE_OK; n++) {
        const waveform *kind = waveform_at(n);
        double offsets_hz[MOST_PLACES];
        const bool wanted = (kind->traits & WAVEFORM_DETECTED) && kind->step &&
                            (!only || strcmp(only, kind->name) == 0);
        const size_t count = wanted ? list_places(kind, excerpt, offsets_hz) : 0;
        for (size_t i = 0; i < count && status == FADE_OK && !stop_requested(); i++) {
            status = try_place(&(attempt){kind, excerpt, offsets_hz[i], found}, err);
        }
    }
    return status;
}
