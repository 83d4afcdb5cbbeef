/* The keys of every section but the waveform and the plugin lists. */
#include "config/rows.h"
#include "settings.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_ENDPOINT "tcp://127.0.0.1:5555"

#define SECTION capture_settings
static const fade_param capture_rows[] = {
    {FIELD(bind, FADE_PARAM_TEXT), .default_value.text = DEFAULT_ENDPOINT,
     .help = "ZeroMQ endpoint to publish samples on"},
    {FIELD(sample_type, FADE_PARAM_CHOICE), OPTIONAL, CHOICES("cf32", "ci16", "ci8"),
     .help = "Type to send; auto keeps the source's"},
    {FIELD(decimate, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 256,
     .help = "Filter, and send every Nth sample"},
    {FIELD(queue_bytes, FADE_PARAM_INT), .unit = "B", .default_value.integer = 256000000,
     .min = 1e6, .max = 8e9, .help = "Most to hold for a slow host before dropping"},
    {FIELD(control_bind, FADE_PARAM_TEXT),
     .help = "Endpoint where hosts may retune and set gain; without it they may not"},
    {FIELD(secret_key_file, FADE_PARAM_PATH),
     .help = "This capture's key from keygen; turns CURVE on"},
    {FIELD(allowed_clients, FADE_PARAM_TEXTS),
     .help = "Public keys, or their files, of the hosts to serve"},
    {FIELD(gpsd, FADE_PARAM_TEXT),
     .help = "HOST or HOST:PORT of a gpsd, which gives the results their place and time"},
};
#undef SECTION

#define SECTION input_settings
static const fade_param input_rows[] = {
    {FIELD(connect, FADE_PARAM_TEXTS), .help = "Endpoint to receive from, " DEFAULT_ENDPOINT
                                               " if absent; for srsran, one per antenna"},
    {FIELD(protocol, FADE_PARAM_CHOICE), CHOICES("fadescope", "gnuradio", "srsran"),
     .help = "What the sender speaks"},
    {FIELD(sample_rate_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 1, .max = 1e10,
     .help = "For gnuradio and srsran"},
    {FIELD(carrier_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 1, .max = 1e12,
     .help = "For gnuradio and srsran"},
    {FIELD(channels, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = FADE_MAX_CHANNELS,
     .help = "For gnuradio, the vector length; for srsran, ports counted from one endpoint"},
    {FIELD(sample_type, FADE_PARAM_CHOICE), CHOICES("cf32", "ci16", "ci8"),
     .help = "For gnuradio and srsran"},
    {FIELD(sink, FADE_PARAM_CHOICE), OPTIONAL, CHOICES("pub", "push", "rep"),
     .help = "The sender's socket: GNU Radio's sink block, or srsRAN's tx_type; auto tries each"},
    {FIELD(port_step, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 1000,
     .help = "For srsran: from one antenna's port to the next; srsRAN's own scripts use 2"},
    {FIELD(uplink, FADE_PARAM_TEXTS),
     .help = "For srsran: the sender's rx_port, one per antenna, to bind and serve silence on"},
    {FIELD(uplink_sink, FADE_PARAM_CHOICE), CHOICES("rep", "pub"),
     .help = "For srsran: pub if the sender has rx_type=sub"},
    {FIELD(queue_bytes, FADE_PARAM_INT), .unit = "B", .default_value.integer = 128000000,
     .min = 1e6, .max = 8e9, .help = "Most to hold while the host is busy"},
    {FIELD(control, FADE_PARAM_TEXT), .help = "The capture's control_bind, to retune and set gain"},
    {FIELD(server_key, FADE_PARAM_TEXT),
     .help = "The capture's public key, or its file; turns CURVE on"},
    {FIELD(secret_key_file, FADE_PARAM_PATH), .help = "This host's key from keygen"},
    {FIELD(gpsd, FADE_PARAM_TEXT), .help = "As capture.gpsd, where the sender gives no place"},
};
#undef SECTION

#define SECTION array_settings
static const fade_param array_rows[] = {
    {FIELD(geometry, FADE_PARAM_CHOICE), OPTIONAL, CHOICES("ula", "uca"),
     .help = "A line along +x, or a circle clockwise from +y"},
    {FIELD(spacing_m, FADE_PARAM_REAL), OPTIONAL, .unit = "m", .min = 1e-5, .max = 1e4,
     .help = "Between the elements of a ula"},
    {FIELD(radius_m, FADE_PARAM_REAL), OPTIONAL, .unit = "m", .min = 1e-5, .max = 1e4,
     .help = "Of a uca"},
    {FIELD(positions_m, FADE_PARAM_POINTS), .unit = "m", .min = -1e5, .max = 1e5,
     .help = "[x, y] of each antenna, in place of a geometry"},
    {FIELD(channel_map, FADE_PARAM_REALS), .min = 0, .max = FADE_MAX_CHANNELS - 1,
     .help = "The channel that each antenna is wired to; others are left out"},
    {FIELD(phase_offsets_deg, FADE_PARAM_REALS), .unit = "deg", .min = -3600, .max = 3600,
     .help = "Each channel's phase error, which is removed"},
    {FIELD(heading_deg, FADE_PARAM_REAL), OPTIONAL, .unit = "deg", .min = -360, .max = 360,
     .help = "Compass bearing of +y; adds bearing_deg to the results"},
    {FIELD(follow_course, FADE_PARAM_BOOL),
     .help = "The array moves: heading_deg counts from the course that gpsd gives"},
    {FIELD(calibration, FADE_PARAM_PATH), .help = "A file from `fadescope calibrate`"},
};
#undef SECTION

#define SECTION metrics_settings
static const fade_param metrics_rows[] = {
    {FIELD(threshold_db, FADE_PARAM_REAL), .unit = "dB", .default_value.real = 25, .min = 0.1,
     .max = 100, .help = "Paths this far below the strongest are left out of the statistics"},
    {FIELD(window_frames, FADE_PARAM_INT), .default_value.integer = 20, .min = 1, .max = 10000,
     .help = "Results that the statistics cover"},
    {FIELD(hidden_pilots, FADE_PARAM_REAL), .min = 0, .max = 0.5,
     .help = "Share of the pilots to hide from the estimators and score them on"},
    {FIELD(dbm_offset_db, FADE_PARAM_REAL), OPTIONAL, .unit = "dB", .min = -300, .max = 300,
     .help = "The power in dBm of a full-scale tone; adds pilot_power_dbm to the results"},
};
#undef SECTION

#define SECTION output_settings
static const fade_param output_rows[] = {
    {FIELD(csv, FADE_PARAM_PATH), .help = "Add the results to this CSV file"},
    {FIELD(publish, FADE_PARAM_TEXT), .help = "Publish the JSON lines on this ZeroMQ endpoint"},
    {FIELD(interval_s, FADE_PARAM_REAL), OPTIONAL, .unit = "s", .min = 1e-6, .max = 1e6,
     .help = "One line for each interval of this length, in place of each frame"},
};
#undef SECTION

void visit_sections(section_visitor *visit, void *user)
{
    visit(user, "capture", &PARAM_TABLE(capture_rows, NULL));
    visit(user, "input", &PARAM_TABLE(input_rows, NULL));
    visit(user, "array", &PARAM_TABLE(array_rows, NULL));
    visit(user, "metrics", &PARAM_TABLE(metrics_rows, NULL));
    visit(user, "output", &PARAM_TABLE(output_rows, NULL));
}

static fade_status check_channel_map(const array_settings *a, const node *map, fade_error *err)
{
    const double *channels = a->channel_map.items;
    bool used[FADE_MAX_CHANNELS] = {false};
    for (size_t i = 0; i < a->channel_map.count; i++) {
        if (channels[i] != rint(channels[i]) || used[(size_t)channels[i]]) {
            return node_error(node_get(map, "channel_map"), err,
                              "%g is repeated or no whole number", channels[i]);
        }
        used[(size_t)channels[i]] = true;
    }
    if (a->channel_map.count && a->positions_m.count &&
        a->channel_map.count != a->positions_m.count) {
        return node_error(map, err, "channel_map has %zu antennas and positions_m has %zu",
                          a->channel_map.count, a->positions_m.count);
    }
    return FADE_OK;
}

static fade_status check_array(array_settings *a, const node *map, fade_error *err)
{
    const bool line = !isnan(a->spacing_m), circle = !isnan(a->radius_m);
    if (line + circle + a->positions_m.given > 1 ||
        (a->positions_m.given && a->geometry != FADE_ABSENT)) {
        return node_error(map, err,
                          "give one of: a ula with spacing_m, a uca with radius_m, or positions_m");
    }
    if ((a->geometry == GEOMETRY_ULA && !line) || (a->geometry == GEOMETRY_UCA && !circle)) {
        return node_error(map, err, "needs '%s'",
                          a->geometry == GEOMETRY_ULA ? "spacing_m" : "radius_m");
    }
    if (a->positions_m.count > FADE_MAX_CHANNELS ||
        a->phase_offsets_deg.count > FADE_MAX_CHANNELS) {
        return node_error(map, err, "more than the limit of %d antennas", FADE_MAX_CHANNELS);
    }
    a->geometry = line ? GEOMETRY_ULA : circle ? GEOMETRY_UCA : FADE_ABSENT;
    return check_channel_map(a, map, err);
}

static fade_status check_input(input_settings *in, const node *map, fade_error *err)
{
    static const char *const local[] = {DEFAULT_ENDPOINT};
    if (in->connect.count == 0) {
        in->connect = (fade_list){local, 1, false};
    }
    if (in->connect.count > (in->protocol == PROTOCOL_SRSRAN ? FADE_MAX_CHANNELS : 1)) {
        return node_error(node_get(map, "connect"), err,
                          "only srsran takes an endpoint per antenna");
    }
    if (in->protocol != PROTOCOL_FADESCOPE && isnan(in->sample_rate_hz)) {
        return node_error(map, err, "needs 'sample_rate_hz', which this protocol does not carry");
    }
    static const char *const carried[] = {"sample_rate_hz", "carrier_hz", "channels",
                                          "sample_type"};
    for (size_t i = 0; i < FADE_COUNT(carried) && in->protocol == PROTOCOL_FADESCOPE; i++) {
        const node *given = node_get(map, carried[i]);
        if (given && given->kind != NODE_NULL) {
            return node_error(given, err,
                              "the fadescope protocol carries this itself; set it on the source, "
                              "or choose the protocol gnuradio or srsran");
        }
    }
    if (in->uplink.count && in->protocol != PROTOCOL_SRSRAN) {
        return node_error(node_get(map, "uplink"), err, "only srsran has an uplink");
    }
    if (in->server_key && !in->secret_key_file) {
        return node_error(map, err, "server_key needs 'secret_key_file'; make one with keygen");
    }
    if (in->secret_key_file && !in->server_key) {
        return node_error(map, err, "secret_key_file needs 'server_key', the capture's public key");
    }
    return FADE_OK;
}

static fade_status check_capture(const capture_settings *c, const node *map, fade_error *err)
{
    if (c->secret_key_file && c->allowed_clients.count == 0) {
        return node_error(map, err,
                          "secret_key_file needs 'allowed_clients', the hosts' public keys");
    }
    if (c->allowed_clients.given && !c->secret_key_file) {
        return node_error(map, err,
                          "allowed_clients needs 'secret_key_file'; make one with keygen");
    }
    return FADE_OK;
}

static bool is_endpoint(const char *text)
{
    if (strncmp(text, "tcp://", 6) != 0) {
        const char *name = strstr(text, "://");
        return (strncmp(text, "ipc://", 6) == 0 || strncmp(text, "inproc://", 9) == 0) && name[3];
    }
    const char *port = strrchr(text, ':') + 1;
    const size_t digits = strspn(port, "0123456789");
    /* libzmq would take 70000 for port 4464. */
    return port > text + 7 && !strchr(text, ' ') &&
           (strcmp(port, "*") == 0 || (digits && !port[digits] && strtod(port, NULL) <= 65535));
}

static fade_status check_endpoints(const node *map, const char *key, fade_error *err)
{
    const node *given = node_get(map, key);
    const bool list = given && given->kind == NODE_LIST;
    for (const node *n = list ? given->first : given; n; n = list ? n->next : NULL) {
        if (n->kind == NODE_SCALAR && !is_endpoint(n->text)) {
            return node_error(n, err,
                              "cannot use '%.80s'; an endpoint looks like " DEFAULT_ENDPOINT
                              " or ipc:///tmp/iq",
                              n->text);
        }
    }
    return FADE_OK;
}

/* A key is 40 characters of Z85, which may hold dots and slashes, so files go by their ending. */
static const char *key_or_path(settings *s, const node *value)
{
    const size_t length = strlen(value->text);
    const bool is_file = length != 40 || strcmp(value->text + length - 4, ".pub") == 0;
    return is_file ? bind_path(&s->arena, value) : value->text;
}

static void resolve_keys(settings *s, const node *capture, const node *input)
{
    const node *clients = node_get(capture, "allowed_clients");
    const node *client = clients && clients->kind == NODE_LIST ? clients->first : clients;
    const char **keys = (const char **)s->capture.allowed_clients.items;
    for (size_t i = 0; client && i < s->capture.allowed_clients.count; i++, client = client->next) {
        keys[i] = key_or_path(s, client);
    }
    if (s->input.server_key) {
        s->input.server_key = key_or_path(s, node_get(input, "server_key"));
    }
}

fade_status bind_sections(settings *s, fade_error *err)
{
    static const char *const capture_others[] = {"source", NULL};
    const node *capture = settings_section(s, "capture"), *input = settings_section(s, "input");
    const node *array = settings_section(s, "array"), *metrics = settings_section(s, "metrics");
    const node *output = settings_section(s, "output");
    fade_arena *arena = &s->arena;
    if (!capture || !input || !array || !metrics || !output) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the configuration");
    }
    if (bind_map(arena, capture, &PARAM_TABLE(capture_rows, &s->capture), 1, capture_others, err) ||
        bind_map(arena, input, &PARAM_TABLE(input_rows, &s->input), 1, NULL, err) ||
        bind_map(arena, array, &PARAM_TABLE(array_rows, &s->array), 1, NULL, err) ||
        bind_map(arena, metrics, &PARAM_TABLE(metrics_rows, &s->metrics), 1, NULL, err) ||
        bind_map(arena, output, &PARAM_TABLE(output_rows, &s->output), 1, NULL, err) ||
        check_capture(&s->capture, capture, err) || check_input(&s->input, input, err) ||
        check_array(&s->array, array, err) || check_endpoints(capture, "bind", err) ||
        check_endpoints(capture, "control_bind", err) || check_endpoints(input, "connect", err) ||
        check_endpoints(input, "control", err) || check_endpoints(input, "uplink", err) ||
        check_endpoints(output, "publish", err)) {
        return FADE_ERR_RANGE;
    }
    resolve_keys(s, capture, input);
    return FADE_OK;
}

bool array_place(const void *array, uint32_t n, fade_point *positions_m)
{
    const array_settings *a = array;
    if (a->geometry == FADE_ABSENT && (a->positions_m.count != n || n == 0)) {
        return false;
    }
    for (uint32_t i = 0; i < n; i++) {
        const double angle = 2 * FADE_PI * i / n;
        if (a->geometry == GEOMETRY_ULA) {
            positions_m[i] = (fade_point){i * a->spacing_m, 0};
        } else if (a->geometry == GEOMETRY_UCA) {
            positions_m[i] = (fade_point){a->radius_m * sin(angle), a->radius_m * cos(angle)};
        } else {
            positions_m[i] = ((const fade_point *)a->positions_m.items)[i];
        }
    }
    return true;
}

fade_status settings_check_array(const settings *config, uint32_t n_channels, fade_error *err)
{
    const array_settings *a = &config->array;
    const node *map = node_get(config->root, "array");
    for (size_t i = 0; i < a->channel_map.count; i++) {
        if (((const double *)a->channel_map.items)[i] >= n_channels) {
            return node_error(node_get(map, "channel_map"), err, "the input has channels 0 to %u",
                              n_channels - 1);
        }
    }
    if (a->positions_m.count && !a->channel_map.count && a->positions_m.count != n_channels) {
        return node_error(node_get(map, "positions_m"), err,
                          "%zu antennas, but the input has %u channels", a->positions_m.count,
                          n_channels);
    }
    if (a->phase_offsets_deg.count && a->phase_offsets_deg.count != n_channels) {
        return node_error(node_get(map, "phase_offsets_deg"), err,
                          "%zu values, but the input has %u channels", a->phase_offsets_deg.count,
                          n_channels);
    }
    return FADE_OK;
}
