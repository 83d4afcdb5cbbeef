/* What the host and a plugin's process say to each other. python/fadescope/child.py speaks it too.
 *
 * Each message is one packet: a struct, and then text. The host sends a request, perhaps with a
 * descriptor, and the child sends any warnings and then one reply. */
#ifndef CORE_LOADER_PROTOCOL_H
#define CORE_LOADER_PROTOCOL_H

#include <fadescope/base.h>
#include <sys/types.h>

/* The program's first argument when it is to serve a plugin. The file and "copy" or "direct"
 * follow. */
#define CHILD_ARGUMENT "--serve-plugin"

enum { PROTOCOL_VERSION = 1, PROTOCOL_MAX_TEXT = 128 << 10 };
/* The child's descriptors. */
enum { CHILD_SOCKET = 3, CHILD_LIFELINE = 4 };

typedef enum {
    CALL_DESCRIBE = 1,  /* loads the file; `wanted` is the version; the reply's text is JSON */
    CALL_CONFIGURE = 2, /* the descriptor holds the parameters' values */
    CALL_CREATE = 3,    /* the descriptor is the exchange, and the text lists its fields */
    CALL_DESTROY = 4,
    CALL_RESET = 5,
    CALL_MAP_FRAMES = 6, /* the descriptor holds the stream's frames, and has grown */
    CALL_RUN = 7,
    CALL_FLUSH = 8, /* runs without a frame */
} child_call;

/* In place of an offset among the stream's frames: the values were copied into the exchange. */
#define IN_EXCHANGE (-1)

typedef struct {
    uint32_t serial, call, instance, wanted;
    uint64_t index;
    double time_s;
    int64_t received_at, pilots_at;
} child_request;

/* Beside those of fade_status. */
enum {
    REPLY_WARNING = 100, /* the reply is still to come */
    REPLY_FAULT = 101,   /* a mistake in the plugin, where an error would be a refusal */
};

typedef struct {
    uint32_t serial, status;
    uint32_t lag, unused;
    double cpu_s; /* of the whole process so far */
} child_reply;

/* `fd` is -1 for none. */
bool packet_send(int socket, const void *head, size_t size, const char *text, int fd);
/* Takes the struct and drops the text. *fd is -1 when none came. False at the end. */
bool request_receive(int socket, child_request *request, int *fd);
/* Checks a packet that should answer request `serial`, and ends its text. `packet` has room for one
 * byte more than `size`. Returns the text, or NULL when it is no such answer. */
const char *reply_parse(char *packet, size_t size, uint32_t serial, child_reply *reply);

#endif
