#include "control.h"
#include "curve.h"
#include "sockets.h"

#include "metrics/report.h"

#include <stdlib.h>
#include <string.h>
#include <zmq.h>

static json_t *receive_json(void *socket, bool *came)
{
    char text[SMALL_MESSAGE_BYTES];
    const int size = zmq_recv(socket, text, sizeof text, ZMQ_DONTWAIT);
    *came = size >= 0;
    socket_skip_rest(socket);
    return size > 0 && size <= SMALL_MESSAGE_BYTES ? json_loadb(text, (size_t)size, 0, NULL) : NULL;
}

static void send_json(void *socket, json_t *message)
{
    char *text = json_dumps(message, JSON_COMPACT);
    zmq_send(socket, text ? text : "", text ? strlen(text) : 0, ZMQ_DONTWAIT);
    free(text);
    json_decref(message);
}

static bool is_allowed(const char *key, double value)
{
    static const struct {
        const char *key;
        double min, max;
    } keys[] = {{"carrier_hz", 1, 1e12}, {"gain_db", -100, 200}, {"position_s", 0, 1e9},
                {"speed", 1e-3, 1e3},    {"paused", 0, 1},       {"step_s", 1e-9, 1e3}};
    for (size_t i = 0; i < FADE_COUNT(keys); i++) {
        if (strcmp(key, keys[i].key) == 0) {
            return value >= keys[i].min && value <= keys[i].max;
        }
    }
    return false;
}

void control_serve(void *socket, control_handler *handle, void *user)
{
    bool came = false;
    json_t *request = receive_json(socket, &came);
    if (!came) {
        return;
    }
    const char *key = "";
    double value = 0;
    fade_error err = {0};
    const bool parsed =
        request && json_unpack(request, "{sssF}", "key", &key, "value", &value) == 0;
    const bool allowed = parsed && is_allowed(key, value);
    const fade_status status =
        allowed ? handle(user, key, value, &err)
                : fade_error_set(&err, FADE_ERR_RANGE,
                                 "only carrier_hz and gain_db can be set, and a recording's "
                                 "position_s, speed, paused and step_s, within their ranges");
    send_json(socket, json_pack("{sbso}", "ok", status == FADE_OK, "message",
                                json_text(status == FADE_OK ? "done" : err.message)));
    json_decref(request);
}

static fade_status exchange(void *socket, const char *endpoint, const char *key, double value,
                            double wait_s, fade_error *err)
{
    bool came = false;
    send_json(socket, json_pack("{sssf}", "key", key, "value", value));
    json_t *reply = socket_readable(socket, wait_s) ? receive_json(socket, &came) : NULL;
    const char *message = json_string_value(json_object_get(reply, "message"));
    fade_status status = FADE_OK;
    if (!came) {
        status = fade_error_set(
            err, FADE_ERR_IO,
            "no answer from %s; the capture must set control_bind, and admit this host", endpoint);
    } else if (!json_is_true(json_object_get(reply, "ok"))) {
        status = fade_error_set(err, FADE_ERR_IO, "the capture refused: %s",
                                message ? message : "its reply is not valid");
    }
    json_decref(reply);
    return status;
}

fade_status control_request(const input_settings *config, const char *key, double value,
                            double wait_s, fade_error *err)
{
    if (!config->control) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "to tune, set input.control to the capture's control_bind");
    }
    void *context = zmq_ctx_new(), *socket = socket_open(context, ZMQ_REQ, 4, SMALL_MESSAGE_BYTES);
    fade_status status =
        config->server_key ? curve_client(socket, config->server_key, config->secret_key_file, err)
                           : FADE_OK;
    status = status == FADE_OK ? socket_connect(socket, config->control, err) : status;
    status =
        status == FADE_OK ? exchange(socket, config->control, key, value, wait_s, err) : status;
    socket_close(&socket);
    context_close(context);
    return status;
}
