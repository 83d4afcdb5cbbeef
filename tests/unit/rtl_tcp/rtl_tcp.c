/* The source against a stand-in for rtl_tcp. Like the real server it starts at its own settings,
 * answers no command, and sends a transfer of old samples after each. */
#include "../kraken/heimdall.h" /* for its loopback sockets */
#include "rig.h"
#include "suite.h"

#include <arpa/inet.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { TRANSFER_SAMPLES = 131072, PIECE_BYTES = 32767, CYCLE = 251 };
enum { GAP = FADE_BLOCK_GAP, RETUNED = GAP | FADE_BLOCK_RETUNED };

typedef enum { WELL, HANGS_UP, STALLS, GREETS_WRONGLY } manner;

typedef struct {
    int listener;
    manner first;       /* later connections go well */
    atomic_bool strike; /* the moment to hang up or stall */
    char commands[512];
    pthread_t thread;
    rig *rig;
} server;

/* Returns the carrier that is set now. */
static uint32_t take_commands(server *s, int fd, uint32_t carrier_hz)
{
    uint8_t command[5];
    while (recv(fd, command, sizeof command, MSG_DONTWAIT) == sizeof command) {
        uint32_t value = 0;
        memcpy(&value, command + 1, sizeof value);
        const size_t used = strlen(s->commands);
        snprintf(s->commands + used, sizeof s->commands - used, "%d=%d;", command[0],
                 (int32_t)ntohl(value));
        carrier_hz = command[0] == 1 ? ntohl(value) : carrier_hz;
    }
    return carrier_hz;
}

/* I counts the samples, and Q is the carrier in units of 10 MHz. Pieces end inside a sample. */
static void stream(server *s, int fd, manner way)
{
    static uint8_t transfer[2 * TRANSFER_SAMPLES];
    uint32_t carrier_hz = 100000000;
    for (size_t count = 0; way == WELL || !atomic_load(&s->strike);) {
        for (size_t t = 0; t < TRANSFER_SAMPLES; t++, count++) {
            transfer[2 * t] = count % CYCLE;
            transfer[2 * t + 1] = carrier_hz / 10000000;
        }
        carrier_hz = take_commands(s, fd, carrier_hz);
        for (size_t at = 0; at < sizeof transfer; at += PIECE_BYTES) {
            const size_t size =
                sizeof transfer - at < PIECE_BYTES ? sizeof transfer - at : PIECE_BYTES;
            if (send(fd, transfer + at, size, MSG_NOSIGNAL) != (ssize_t)size) {
                return;
            }
            usleep(500);
        }
    }
    if (way == HANGS_UP) {
        ck_assert_int_eq(send(fd, transfer, 1, MSG_NOSIGNAL), 1);
        shutdown(fd, SHUT_WR);
    }
}

static void *serve(void *state)
{
    server *s = state;
    for (manner way = s->first;; way = WELL) {
        const int fd = heimdall_accept(s->listener);
        const char *greeting = way == GREETS_WRONGLY ? "HTTP/1.1 400" : "RTL0\0\0\0\5\0\0\0\x1d";
        ck_assert_int_eq(
            send(fd, greeting, 5, MSG_NOSIGNAL) + send(fd, greeting + 5, 7, MSG_NOSIGNAL), 12);
        if (way != GREETS_WRONGLY) {
            stream(s, fd, way);
        }
        heimdall_finish(fd);
        if (way == WELL) {
            return NULL;
        }
    }
}

static rig *open_source(const char *settings, fade_error *err)
{
    char yaml[512];
    snprintf(yaml, sizeof yaml, "{capture: {source: {plugin: rtl_tcp, carrier_hz: 806e6, %s}}}",
             settings);
    return rig_source(yaml, err);
}

static void start(server *s, const char *more)
{
    int port = 0;
    char settings[256];
    s->listener = heimdall_socket(&port);
    snprintf(settings, sizeof settings,
             "host: 127.0.0.1, port: %d, sample_rate_hz: 1.92e6, settle_s: 0.01, %s", port, more);
    s->rig = open_source(settings, NULL);
    fade_block block = {.struct_size = sizeof block};
    ck_assert_int_eq(rig_plugin(s->rig)->read(rig_state(s->rig), &block, NULL), FADE_AGAIN);
    ck_assert_ptr_nonnull(strstr(rig_warnings(s->rig), "refused"));
    ck_assert_int_eq(listen(s->listener, 1), 0);
    ck_assert_int_eq(pthread_create(&s->thread, NULL, serve, s), 0);
}

static void stop(server *s)
{
    rig_destroy(s->rig);
    pthread_join(s->thread, NULL);
    close(s->listener);
}

/* Checks that the samples follow on, and are all of the carrier that the block states. Returns the
 * block, with *phase the server's count at the block's index 0. */
static fade_block next(const server *s, size_t *phase)
{
    fade_block b = {.struct_size = sizeof b};
    while (rig_plugin(s->rig)->read(rig_state(s->rig), &b, NULL) == FADE_AGAIN) {
    }
    ck_assert(b.type == FADE_CU8 && b.n_channels == 1 && b.rate_hz == 1.92e6 && b.n_samples > 0);
    const uint8_t *x = b.data;
    size_t wrong = 0;
    for (size_t t = 0; t < b.n_samples; t++) {
        wrong += x[2 * t] != (x[0] + t) % CYCLE || x[2 * t + 1] != (int)(b.carrier_hz / 10e6);
    }
    ck_assert_uint_eq(wrong, 0);
    *phase = (x[0] + CYCLE - b.sample_index % CYCLE) % CYCLE;
    return b;
}

static fade_status control(const server *s, const char *key, double value)
{
    return rig_plugin(s->rig)->control(rig_state(s->rig), key, value, NULL);
}

START_TEST(sets_the_radio_and_gives_no_sample_of_an_old_carrier)
{
    server s = {0};
    start(&s, "gain_db: 29.7, ppm: -12, bias_tee: true");
    size_t phase = 0, later = 0;
    fade_block block = next(&s, &phase);
    ck_assert(block.sample_index == 0 && block.flags == 0 && block.carrier_hz == 806e6);
    for (int n = 0; n < 20; n++) {
        const uint64_t end = block.sample_index + block.n_samples;
        block = next(&s, &later);
        ck_assert(block.sample_index == end && block.flags == 0 && later == phase);
    }
    ck_assert_int_eq(control(&s, "carrier_hz", 5e9), FADE_ERR_RANGE);
    ck_assert_int_eq(control(&s, "gain_db", NAN), FADE_ERR_RANGE);
    ck_assert_int_eq(control(&s, "ppm", 1), FADE_ERR_UNSUPPORTED);
    ck_assert_int_eq(control(&s, "carrier_hz", 1.8e9), FADE_OK);
    block = next(&s, &later);
    /* An unchanged phase shows that the dropped samples were counted exactly. */
    ck_assert(block.flags == RETUNED && block.carrier_hz == 1.8e9 && later == phase);
    ck_assert_ptr_nonnull(strstr(rig_warnings(s.rig), "R820T tuner covers 24 to 1766 MHz"));
    ck_assert_int_eq(control(&s, "gain_db", 12.5), FADE_OK);
    ck_assert_uint_eq(next(&s, &later).flags, GAP);
    stop(&s);
    ck_assert_str_eq(s.commands,
                     "2=1920000;5=-12;1=806000000;3=1;4=297;14=1;1=1800000000;3=1;4=125;");
}
END_TEST

START_TEST(connects_again_as_it_was_last_set)
{
    server s = {.first = _i ? STALLS : HANGS_UP};
    start(&s, "timeout_s: 0.5");
    size_t phase = 0;
    next(&s, &phase);
    ck_assert_int_eq(control(&s, "carrier_hz", 900e6), FADE_OK);
    fade_block block = next(&s, &phase);
    atomic_store(&s.strike, true);
    uint64_t end = 0;
    do {
        end = block.sample_index + block.n_samples;
        block = next(&s, &phase);
    } while (block.flags == 0);
    ck_assert(block.flags == RETUNED && block.carrier_hz == 900e6 && block.sample_index >= end);
    ck_assert_ptr_nonnull(strstr(rig_warnings(s.rig), _i ? "silent for 0.5 s" : "closed"));
    stop(&s);
    ck_assert_str_eq(s.commands, "2=1920000;1=806000000;1=900000000;2=1920000;1=900000000;");
}
END_TEST

START_TEST(another_kind_of_server_is_named)
{
    server s = {.first = GREETS_WRONGLY};
    start(&s, "ppm: 0");
    size_t phase = 0;
    ck_assert_uint_eq(next(&s, &phase).sample_index, 0);
    ck_assert_ptr_nonnull(strstr(rig_warnings(s.rig), "no rtl_tcp server"));
    stop(&s);
}
END_TEST

START_TEST(refuses_by_name)
{
    fade_error err;
    ck_assert_ptr_null(open_source("host: 127.0.0.1, sample_rate_hz: 500e3", &err));
    ck_assert_ptr_nonnull(strstr(err.message, "900001 to 3200000"));
    ck_assert_ptr_null(open_source("host: '127.0.0.1:1', sample_rate_hz: 1e6", &err));
    ck_assert_ptr_nonnull(strstr(err.message, "the port as port"));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("rtl_tcp");
    TCase *c = tcase_create("all");
    tcase_add_test(c, sets_the_radio_and_gives_no_sample_of_an_old_carrier);
    tcase_add_loop_test(c, connects_again_as_it_was_last_set, 0, 2);
    tcase_add_test(c, another_kind_of_server_is_named);
    tcase_add_test(c, refuses_by_name);
    suite_add_tcase(suite, c);
    return suite;
}
