#include "models.h"

#include "waveforms/lte/scores.h"

#include <math.h>
#include <string.h>

static const char hostile[] = "\x1b[2J\x1b]0;x\a\r\n\t\x7f\xc2\x9b\xff\xe2\x80\xae\xe6\xbc\xa2%n ";

static void fill_text(char *text, size_t size, bool plain, const char *usual)
{
    snprintf(text, size, "%s", usual);
    for (size_t i = 0; !plain && i + 1 < size; i++) {
        text[i] = hostile[i % strlen(hostile)];
        text[i + 1] = '\0';
    }
}

static void fill_floats(float *values, size_t count, double scale)
{
    for (size_t i = 0; i < count; i++) {
        values[i] = (float)(scale * (double)(i * 7 % 11));
    }
}

static void fill_figures(channel_figures *c, uint32_t n_paths, double x)
{
    *c = (channel_figures){.snr_db = 20 * x,
                           .delay = {0, 3e-6 * x, 1e-6 * x, 5e-7 * x},
                           .rms_interval_s = {4e-7 * x, 6e-7 * x},
                           .doa_interval_deg = {28 * x, 33 * x},
                           .measured_bw_50_hz = 7e5 * x,
                           .pilot_power_dbfs = -30 * x,
                           .pilot_power_dbm = NAN,
                           .doa_deg = 30 * x,
                           .doa_std_deg = x,
                           .doa_mirror_deg = 150 * x,
                           .doppler_hz = -70 * x,
                           .hidden_error_db = -20 * x,
                           .scores = {x, x},
                           .n_paths = n_paths};
    for (uint32_t i = 0; i < n_paths; i++) {
        c->paths[i] = fade_path_unknown();
        c->paths[i].delay_s = 1e-7 * i * x;
        c->paths[i].power_lin = x / (i + 1);
        c->paths[i].doa_deg = 37 * i * x;
    }
}

static void fill_stage(plugin_view *s, uint32_t i, bool plain, double x)
{
    char name[16];
    s->is_detector = i % 5 > 2;
    s->list_index = s->is_detector ? i - 3 : i;
    s->enabled = i != 1;
    s->state = i == 5 ? PLUGIN_FAILED : PLUGIN_READY;
    s->updated_s = s->enabled && i != 5 ? 100 : 0;
    snprintf(name, sizeof name, "%c%u", s->is_detector ? 'd' : 'e', i);
    fill_text(s->name, sizeof s->name, plain, name);
    fill_text(s->problem, sizeof s->problem, i != 5, "");
    fill_text(s->report.note, sizeof s->report.note, plain, "");
    s->n_results = s->n_views = s->n_responses = plain ? 1000 : UINT64_MAX / 4;
    s->n_skipped = plain ? 0 : s->n_results;
    s->n_params = plain ? 2 : SHOWN_PARAMS;
    for (uint32_t k = 0; k < s->n_params; k++) {
        fill_text(s->params[k].name, sizeof s->params[k].name, plain, k ? "smooth" : "every");
        fill_text(s->params[k].help, sizeof s->params[k].help, plain, "");
        fill_text(s->params[k].next, sizeof s->params[k].next, plain, k ? "false" : "");
    }
    fill_figures(&s->report.channel, plain ? 3 : FADE_MAX_PATHS, x);
    s->report.detector = (detector_figures){x, x, x, x, x, x, {0}};
    s->cpu_s = s->every_s = 1e-3 * x;
    s->has = s->is_detector ? 0 : UINT32_MAX;
    s->profile = (profile_plot){-1e-6 * x, 4e-8 * x, PROFILE_POINTS, {0}, i == 0};
    s->maps[0] = s->maps[1] = (fade_map){0, 5e-6 * x, -90 * x, 90 * x, NULL};
    s->n_points = CONSTELLATION_POINTS;
    s->gave = UINT32_MAX;
    s->band_hz = plain ? (fade_interval){NAN, NAN} : (fade_interval){-1e4 * i * x, 3e4 * i * x};
    s->report.flags = plain ? 0 : UINT32_MAX;
    s->bearings =
        (bearing_record){.last_deg = 40, .last_s = 93, .counts = {[8] = 3, [70] = 1}, .total = 4};
    fill_floats(s->profile.power, PROFILE_POINTS, x);
    fill_floats(s->angle_spectrum, FADE_ANGLE_BINS, x);
    fill_floats((float *)s->cells, sizeof s->cells / sizeof(float), x);
    fill_floats((float *)s->history, sizeof s->history / sizeof(float), x);
    fill_floats((float *)s->response_db, sizeof s->response_db / sizeof(float), x);
    fill_floats((float *)s->constellation, 2 * FADE_COUNT(s->constellation), x / 5);
}

view_model *make_model(view_model_kind kind)
{
    static view_model b;
    memset(&b, 0, sizeof b);
    b.now_s = 100;
    if (kind == BOARD_EMPTY) {
        return &b;
    }
    const bool plain = kind == BOARD_USUAL;
    const double x = kind == BOARD_UNKNOWN ? NAN : kind == BOARD_HUGE ? -1e30 : 1;
    b.link.last_samples_s = b.news.when_s = 100;
    b.receiver.locked = b.shown.has_scene = b.has_truth = b.shown.array.is_line = true;
    b.format = (fade_block){.n_channels = 2, .rate_hz = 1e6 * x, .carrier_hz = 1e9 * x};
    b.shown.n_tx = plain ? 1 : FADE_MAX_TX;
    b.shown.n_rx = b.n_antennas = plain ? 2 : FADE_MAX_CHANNELS;
    b.shown.low_hz = -4e5 * x;
    b.shown.high_hz = 4e5 * x;
    b.threshold_db = 25;
    b.n_logged = plain ? 3 : 5 * LOG_LINES;
    b.shown.n_plugins = plain ? 5 : MAX_PLUGINS;
    lte_attach_scorer(&b.shown.shape, &(fade_lte_cell){0});
    fill_text(b.shown.shape.title, sizeof b.shown.shape.title, plain, "a signal");
    fill_text(b.link.endpoint, sizeof b.link.endpoint, plain, "somewhere");
    fill_text(b.news.text, sizeof b.news.text, plain, "");
    fill_floats((float *)b.spectrum_db, sizeof b.spectrum_db / sizeof(float), x);
    b.n_spectra = 100;
    b.link.is_live = true;
    b.link.latitude_deg = b.link.longitude_deg = b.link.course_deg = plain ? NAN : x;
    b.playback = (playback_view){!plain, false, !plain, x, 2 * x, 1};
    b.shown.number = 1;
    b.n_transmitters = plain ? 1 : MAX_TRANSMITTERS;
    for (uint32_t i = 0; i < b.n_transmitters; i++) {
        transmitter_row *t = &b.transmitters[i];
        *t = (transmitter_row){.number = i + 1, .heard_s = 100, .is_active = true};
        fill_text(t->name, sizeof t->name, plain, "a transmitter");
        fill_text(t->title, sizeof t->title, plain, "a signal");
    }
    fill_figures(&b.truth, 3, x);
    for (uint32_t i = 0; i < LOG_LINES; i++) {
        fill_text(b.log[i].text, sizeof b.log[i].text, plain, "an event");
    }
    for (uint32_t rx = 0; rx < b.shown.n_rx; rx++) {
        b.levels[rx].power = x;
        b.levels[rx].clipped = plain ? 0 : x;
    }
    for (uint32_t i = 0; i < b.shown.n_plugins; i++) {
        fill_stage(&b.shown.plugins[i], i, plain, x);
    }
    return &b;
}

const char *screen_text(const view_model *b, const choices *c, int32_t width, int32_t height)
{
    static canvas sheet = {.ascii = true};
    static char text[(CANVAS_MAX_WIDTH + 1) * CANVAS_MAX_HEIGHT + 1];
    char *at = text;
    canvas_reset(&sheet, width, height);
    draw_screen(&(picture){&sheet, b, c});
    for (int32_t i = 0; i < sheet.width * sheet.height; i++) {
        *at++ = (char)sheet.cells[i].glyph;
        if ((i + 1) % sheet.width == 0) {
            *at++ = '\n';
        }
    }
    *at = '\0';
    return text;
}
