/* Reads the lines that an ESP32 prints on its serial port, and waits for a board that is unplugged.
 */
#include "csi_snapshots.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

enum { RETRY_MS = 100 };

typedef struct {
    const char *device;
    int64_t baud;
} config;

static const fade_param params[] = {
    {.name = "device",
     .type = FADE_PARAM_PATH,
     .flags = FADE_PARAM_REQUIRED,
     .offset = offsetof(config, device),
     .help = "The serial port, such as /dev/ttyUSB0"},
    {.name = "baud",
     .type = FADE_PARAM_INT,
     .offset = offsetof(config, baud),
     .default_value.integer = 921600,
     .min = 115200,
     .max = 3000000,
     .help = "As the board's program sets it"},
};

typedef struct {
    snapshots snapshots;
    const config *config;
    const fade_log *log;
    double start_s; /* of the board's clock, since it was last plugged in */
} board;

static speed_t speed_of(int64_t baud)
{
    static const struct {
        int64_t baud;
        speed_t speed;
    } speeds[] = {{115200, B115200},   {230400, B230400},   {460800, B460800},
                  {921600, B921600},   {1000000, B1000000}, {1152000, B1152000},
                  {1500000, B1500000}, {2000000, B2000000}, {3000000, B3000000}};
    for (size_t i = 0; i < FADE_COUNT(speeds); i++) {
        if (speeds[i].baud == baud) {
            return speeds[i].speed;
        }
    }
    return B0;
}

static fade_status set_up_port(int fd, int64_t baud, fade_error *err)
{
    struct termios modes;
    if (tcgetattr(fd, &modes) != 0) {
        return fade_error_set(err, FADE_ERR_RANGE, "it is no serial port; csi_log reads files");
    }
    cfmakeraw(&modes);
    /* Boards wire the modem lines to reset, so hanging up would restart the program. */
    modes.c_cflag = (modes.c_cflag | CLOCAL | CREAD) & ~(tcflag_t)(HUPCL | CRTSCTS | CSTOPB);
    if (speed_of(baud) == B0 || cfsetspeed(&modes, speed_of(baud)) != 0 ||
        tcsetattr(fd, TCSANOW, &modes) != 0) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it cannot run at %lld baud; 115200, 921600 and 2000000 are usual",
                              (long long)baud);
    }
    return FADE_OK;
}

static fade_status open_port(board *b, fade_error *err)
{
    const char *device = b->config->device;
    const int fd = open(device, O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0) {
        return fade_error_set(err, FADE_ERR_IO, "cannot open %s: %s%s", device, strerror(errno),
                              errno == EACCES ? "; join the group dialout" : "");
    }
    if (set_up_port(fd, b->config->baud, err) != FADE_OK) {
        close(fd);
        fade_error_prefix(err, "%s", device);
        return FADE_ERR_RANGE;
    }
    const fade_csi_options options = {
        .struct_size = sizeof options, .log = b->log, .format = "esp32"};
    b->snapshots.reader = fade_csi_adopt(fd, device, &options, err);
    return b->snapshots.reader ? FADE_OK : FADE_ERR_NOMEM;
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    board *b = calloc(1, sizeof *b);
    if (!b) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the source");
        return NULL;
    }
    *b = (board){.config = settings, .log = context->log};
    if (open_port(b, err) != FADE_OK) {
        free(b);
        return NULL;
    }
    return b;
}

static fade_status read_block(void *state, fade_block *block, fade_error *err)
{
    (void)err;
    board *b = state;
    snapshots *s = &b->snapshots;
    if (!s->reader) {
        poll(NULL, 0, RETRY_MS);
        if (open_port(b, NULL) == FADE_OK) {
            fade_warn(b->log, "%s is back", b->config->device);
        }
        return FADE_AGAIN;
    }
    const fade_status status = snapshots_read(s, block, NULL);
    if (status == FADE_OK) {
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        s->latest.time_s += b->start_s;
        block->time_ns = s->latest.time_ns = now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
    } else if (status != FADE_AGAIN) {
        fade_warn(b->log, "%s has gone; waiting for it", b->config->device);
        fade_csi_close(s->reader);
        s->reader = NULL;
        b->start_s = s->latest.time_s;
    }
    return status == FADE_OK ? FADE_OK : FADE_AGAIN;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_SOURCE,
    .name = "esp32",
    .help = "Channel state from an ESP32, as lines on a serial port",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .create = create,
    .destroy = snapshots_destroy,
    .describe = snapshots_describe_live,
    .read = read_block,
};
