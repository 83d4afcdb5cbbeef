/* The receiver's CPU for a paced stream, ours against a bare SUB socket. The sender is another
 * process, so that this one's CPU time is the receiver's alone, ZeroMQ's own thread included. */
#include "bench.h"

#include "ipc/publisher.h"
#include "ipc/sockets.h"
#include "ipc/subscriber.h"
#include "system/clock.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>
#include <zmq.h>

#define RATE_HZ 30.72e6
#define LONGEST_S 60.0
enum { CHANNELS = 4, MESSAGES = 470, ROUNDS = 3, SAMPLES = WIRE_SEND_BYTES / (4 * CHANNELS) };

static void send_stream(int report_fd)
{
    static uint8_t data[WIRE_SEND_BYTES];
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    publisher *o = publisher_open(
        &(capture_settings){.bind = "tcp://127.0.0.1:*", .decimate = 1, .queue_bytes = 64000000},
        NULL, NULL);
    dprintf(report_fd, "%s", o ? publisher_endpoint(o) : "");
    close(report_fd);
    fade_block block = {sizeof block, 0,     FADE_CI16, CHANNELS, SAMPLES, data, 0, 0,
                        RATE_HZ,      1.8e9, 0};
    for (const double began_s = now_s(); o && now_s() < began_s + LONGEST_S;
         block.sample_index += SAMPLES) {
        sleep_s(began_s + (double)block.sample_index / RATE_HZ - now_s());
        publisher_send(o, &block);
        publisher_serve(o, NULL, NULL);
    }
    _exit(0);
}

/* Both return the CPU time for each second of the stream, or NaN. */
static double receive_bare(const char *endpoint)
{
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_SUB);
    zmq_msg_t message;
    zmq_msg_init(&message);
    socket_set(socket, ZMQ_RCVTIMEO, 2000);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0);
    zmq_connect(socket, endpoint);
    double began_s = 0;
    int32_t count = 0;
    for (; count <= MESSAGES && zmq_msg_recv(&message, socket, 0) >= 0; count++) {
        began_s = count ? began_s : clock_s(CLOCK_PROCESS_CPUTIME_ID);
    }
    const double cpu_s = clock_s(CLOCK_PROCESS_CPUTIME_ID) - began_s;
    zmq_msg_close(&message);
    socket_close(&socket);
    context_close(context);
    return count > MESSAGES ? cpu_s * RATE_HZ / MESSAGES / SAMPLES : NAN;
}

static double receive_ours(const char *endpoint, uint64_t *lost)
{
    const input_settings config = {.connect = {&endpoint, 1, true}, .queue_bytes = 128000000};
    subscriber *in = subscriber_open(&config, NULL, NULL);
    double began_s = 0;
    uint64_t next_index = 0;
    int32_t count = 0;
    for (const delivery *d = NULL; in && count <= MESSAGES && (d = subscriber_receive(in, 2));
         count++) {
        began_s = count ? began_s : clock_s(CLOCK_PROCESS_CPUTIME_ID);
        *lost += count ? d->block.sample_index - next_index : 0;
        next_index = d->block.sample_index + d->block.n_samples;
    }
    const double cpu_s = clock_s(CLOCK_PROCESS_CPUTIME_ID) - began_s;
    subscriber_close(in);
    return count > MESSAGES ? cpu_s * RATE_HZ / MESSAGES / SAMPLES : NAN;
}

fade_status bench_link(const bench *b, fade_error *err)
{
    (void)b;
    char endpoint[256] = "";
    int ends[2];
    const pid_t sender = pipe(ends) == 0 ? fork() : -1;
    if (sender < 0) {
        return fade_error_set(err, FADE_ERR_IO, "cannot start the sender");
    }
    if (sender == 0) {
        send_stream(ends[1]);
    }
    close(ends[1]);
    bool came = read(ends[0], endpoint, sizeof endpoint - 1) > 0;
    close(ends[0]);
    double bare_s[ROUNDS], ours_s[ROUNDS];
    uint64_t lost = 0;
    for (size_t round = 0; came && round < ROUNDS; round++) {
        bare_s[round] = receive_bare(endpoint);
        ours_s[round] = receive_ours(endpoint, &lost);
        came = isfinite(bare_s[round] + ours_s[round]);
    }
    kill(sender, SIGKILL);
    waitpid(sender, NULL, 0);
    if (!came) {
        return fade_error_set(err, FADE_ERR_IO, "the stream did not arrive over loopback");
    }
    const double bare = fade_median(bare_s, ROUNDS), ours = fade_median(ours_s, ROUNDS);
    bench_row("bare libzmq", bare, NAN, "", NAN);
    bench_row("our receiver", ours, ours / bare, "of libzmq", 1.5);
    bench_row("lost", NAN, (double)lost, "samples", 0);
    return FADE_OK;
}
