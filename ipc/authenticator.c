/* The ZAP handler (ZeroMQ RFC 27). Without one, anyone who knows the server's public key gets in.
 */
#include "curve.h"
#include "sockets.h"

#include "system/clock.h"

#include <stdlib.h>
#include <string.h>
#include <zmq.h>

enum {
    FRAME_VERSION,
    FRAME_REQUEST,
    FRAME_DOMAIN,
    FRAME_ADDRESS,
    FRAME_ROUTE,
    FRAME_MECHANISM,
    FRAME_KEY,
    FRAMES
};

struct authenticator {
    void *socket;
    uint8_t secret[32];
    double quiet_until_s;
    size_t n_allowed;
    uint8_t allowed[][32];
};

authenticator *authenticator_open(void *context, const char *secret_key_file,
                                  const fade_list *allowed, fade_error *err)
{
    authenticator *g = calloc(1, sizeof *g + allowed->count * sizeof *g->allowed);
    if (!g || !zmq_has("curve")) {
        free(g);
        fade_error_set(err, FADE_ERR_UNSUPPORTED,
                       "no memory, or this libzmq was built without CURVE");
        return NULL;
    }
    fade_status status = curve_read_key(secret_key_file, true, g->secret, err);
    for (; status == FADE_OK && g->n_allowed < allowed->count; g->n_allowed++) {
        status = curve_read_key(((const char *const *)allowed->items)[g->n_allowed], false,
                                g->allowed[g->n_allowed], err);
    }
    g->socket = socket_open(context, ZMQ_REP, 1000, -1);
    if (status != FADE_OK ||
        socket_bind(g->socket, "inproc://zeromq.zap.01", true, NULL, err) != FADE_OK) {
        authenticator_close(g);
        return NULL;
    }
    return g;
}

void authenticator_guard(const authenticator *g, void *socket)
{
    socket_set(socket, ZMQ_CURVE_SERVER, 1);
    zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, g->secret, sizeof g->secret);
    zmq_setsockopt(socket, ZMQ_ZAP_DOMAIN, "fadescope", strlen("fadescope"));
}

static bool answer(authenticator *g, const fade_log *log)
{
    char frames[FRAMES][256] = {{0}};
    int sizes[FRAMES] = {0}, more = 1;
    for (size_t i = 0, size = sizeof more; i < FRAMES && more; i++) {
        sizes[i] = zmq_recv(g->socket, frames[i], sizeof frames[i] - 1, ZMQ_DONTWAIT);
        if (sizes[i] < 0) {
            return false;
        }
        zmq_getsockopt(g->socket, ZMQ_RCVMORE, &more, &size);
    }
    socket_skip_rest(g->socket);
    bool admitted = false;
    for (size_t i = 0; i < g->n_allowed && sizes[FRAME_KEY] == 32 &&
                       strcmp(frames[FRAME_MECHANISM], "CURVE") == 0;
         i++) {
        admitted = admitted || memcmp(frames[FRAME_KEY], g->allowed[i], 32) == 0;
    }
    if (!admitted && now_s() > g->quiet_until_s) {
        char key[KEY_TEXT_SIZE];
        g->quiet_until_s = now_s() + 10;
        fade_warn(log, "refused %s, whose key %s is not in allowed_clients", frames[FRAME_ADDRESS],
                  zmq_z85_encode(key, (const uint8_t *)frames[FRAME_KEY], 32));
    }
    zmq_send(g->socket, "1.0", 3, ZMQ_SNDMORE);
    zmq_send(g->socket, frames[FRAME_REQUEST], strlen(frames[FRAME_REQUEST]), ZMQ_SNDMORE);
    zmq_send(g->socket, admitted ? "200" : "400", 3, ZMQ_SNDMORE);
    zmq_send(g->socket, "", 0, ZMQ_SNDMORE);
    zmq_send(g->socket, "", 0, ZMQ_SNDMORE);
    zmq_send(g->socket, "", 0, 0);
    return true;
}

void authenticator_serve(authenticator *g, const fade_log *log)
{
    /* Bounded, so that a crowd at the door cannot starve the stream. */
    for (int32_t turn = 0; turn < 16 && answer(g, log); turn++) {
    }
}

void authenticator_close(authenticator *g)
{
    if (g) {
        socket_close(&g->socket);
        explicit_bzero(g->secret, sizeof g->secret);
        free(g);
    }
}
