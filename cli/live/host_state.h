/* What host.c and host_view.c share. */
#ifndef CLI_LIVE_HOST_STATE_H
#define CLI_LIVE_HOST_STATE_H

#include "courses.h"
#include "gpsd.h"
#include "health.h"
#include "host.h"
#include "keeper.h"
#include "reload.h"

#include "ipc/result_socket.h"
#include "tui/board.h"
#include "tui/spectrum.h"

#include <pthread.h>

enum { MAX_COMMANDS = 16 };

struct host {
    const arguments *args;
    const own_capture *own; /* or NULL */
    reloader reloader;
    settings *first; /* the link keeps the configuration that it started with */
    outputs *outputs;
    result_socket *results;
    sink to_outputs, sink;
    fade_log log;
    subscriber *subscriber;
    receiver *receiver;
    health health;
    stream_info info;
    fade_block format;
    fade_error failure;
    keeper keeper;
    gps_link *gps;
    receiver_place place;
    course_history courses;
    report turned; /* a result's, with the course in its bearing */
    double chores_s, status_s, last_frame_s;
    uint64_t frames_seen, bytes_seen;
    spectrum spectrum;

    pthread_mutex_t lock; /* over the rest */
    board *board;         /* NULL without a dashboard */
    ui_command commands[MAX_COMMANDS];
    size_t n_commands;
};

/* For the host's own thread. Each does nothing without a dashboard. */
void host_show_result(host *h, const result *r);
void host_show_event(void *user, json_t *event);
void host_show_block(host *h, const fade_block *block); /* before the receiver has it */
void host_show_state(host *h, double elapsed_s);

#endif
