/* Writes Heimdall's frames, and stands in for its servers on loopback. */
#ifndef TESTS_HEIMDALL_H
#define TESTS_HEIMDALL_H

#include <fadescope/base.h>

#define HEIMDALL_EPOCH_MS UINT64_C(1700000000000)
enum { HEIMDALL_RATE_HZ = 2400000, HEIMDALL_LENGTH = 2400, HEIMDALL_CARRIER_HZ = 433000000 };

typedef struct {
    uint8_t *bytes;
    size_t size;
} buffer;

/* Appends a synchronised data frame of five channels, and returns its header for editing. Sample
 * t of channel c is (index * length + t) + jc, and its stamp marks its end. */
uint8_t *heimdall_frame(buffer *b, uint32_t index, uint32_t length);
void heimdall_zeros(buffer *b, size_t size);
void heimdall_put(uint8_t *header, size_t offset, uint32_t value);

/* Bound to a free port of loopback, where it refuses clients until it is told to listen. */
int heimdall_socket(int *port);
int heimdall_accept(int listener);
/* Reads one request, and fails the test unless it is exactly `size` bytes starting with `word`. */
void heimdall_expect(int fd, const char *word, size_t size, uint8_t *whole);
/* Waits for `request`, then sends the buffer in pieces and empties it. */
void heimdall_answer(int fd, const char *request, buffer *b);
/* As the real server starts: two old frames, and then the buffer. */
void heimdall_start(int fd, buffer *b);
/* Sends calibration frames, each larger than a socket's buffer, until the client says goodbye. The
 * real server dies if the client has gone, and this one fails the test. */
void heimdall_part(int fd);
/* Waits for the client to hang up. */
void heimdall_finish(int fd);

#endif
