/* Listens for the UDP datagrams that Nexmon CSI's firmware makes. */
#include "csi_snapshots.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* About a second of four streams on four cores at 80 MHz. The system may grant less. */
enum { QUEUE_BYTES = 1 << 22 };

typedef struct {
    const char *address, *interface;
    int64_t port;
} config;

static const fade_param params[] = {
    {.name = "address",
     .type = FADE_PARAM_TEXT,
     .offset = offsetof(config, address),
     .default_value.text = "127.0.0.1",
     .help = "To listen on; the firmware's own broadcasts need 255.255.255.255"},
    {.name = "port",
     .type = FADE_PARAM_INT,
     .offset = offsetof(config, port),
     .default_value.integer = 5500,
     .min = 1,
     .max = 65535,
     .help = "UDP port"},
    {.name = "interface",
     .type = FADE_PARAM_TEXT,
     .offset = offsetof(config, interface),
     .help = "Take datagrams from this one only, such as wlan0"},
};

static int listen_on(const config *c, const fade_log *log, fade_error *err)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)c->port)};
    if (inet_pton(AF_INET, c->address, &address.sin_addr) != 1) {
        fade_error_set(err, FADE_ERR_RANGE, "address '%s' is not an IPv4 address, as 127.0.0.1 is",
                       c->address);
        return -1;
    }
    const bool has_interface = c->interface && *c->interface;
    const int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 ||
        (has_interface && setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, c->interface,
                                     (socklen_t)strlen(c->interface)) != 0) ||
        bind(fd, (const struct sockaddr *)&address, sizeof address) != 0) {
        fade_error_set(err, FADE_ERR_IO, "cannot listen on %s:%d%s%s: %s", c->address, (int)c->port,
                       has_interface ? " of " : "", has_interface ? c->interface : "",
                       strerror(errno));
        if (fd >= 0) {
            close(fd);
        }
        return -1;
    }
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){QUEUE_BYTES}, sizeof(int));
    if (ntohl(address.sin_addr.s_addr) >> IN_CLASSA_NSHIFT != IN_LOOPBACKNET) {
        fade_warn(log, "%s:%d is open to the network, and anyone there can send channel state",
                  c->address, (int)c->port);
    }
    return fd;
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const config *c = settings;
    snapshots *s = calloc(1, sizeof *s);
    if (!s) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the source");
        return NULL;
    }
    char name[32];
    snprintf(name, sizeof name, "UDP port %d", (int)c->port);
    const fade_csi_options options = {
        .struct_size = sizeof options, .log = context->log, .format = "nexmon_udp"};
    const int fd = listen_on(c, context->log, err);
    s->reader = fd < 0 ? NULL : fade_csi_adopt(fd, name, &options, err);
    if (!s->reader) {
        free(s);
        return NULL;
    }
    return s;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_SOURCE,
    .name = "nexmon",
    .help = "Channel state from a Broadcom chip with Nexmon CSI, as UDP datagrams",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .create = create,
    .destroy = snapshots_destroy,
    .describe = snapshots_describe_live,
    .read = snapshots_read,
};
