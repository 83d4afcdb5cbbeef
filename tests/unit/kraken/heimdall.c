#include "heimdall.h"

#include <arpa/inet.h>
#include <check.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

void heimdall_zeros(buffer *b, size_t size)
{
    uint8_t *grown = realloc(b->bytes, b->size + size);
    ck_assert_ptr_nonnull(grown);
    memset(grown + b->size, 0, size);
    *b = (buffer){grown, b->size + size};
}

void heimdall_put(uint8_t *header, size_t offset, uint32_t value)
{
    for (size_t i = 0; i < 4; i++) {
        header[offset + i] = (uint8_t)(value >> 8 * i);
    }
}

uint8_t *heimdall_frame(buffer *b, uint32_t index, uint32_t length)
{
    const size_t start = b->size;
    const uint64_t time_ms =
        HEIMDALL_EPOCH_MS + (uint64_t)(index + 1) * length * 1000 / HEIMDALL_RATE_HZ;
    heimdall_zeros(b, 1024 + (size_t)5 * length * 8);
    uint8_t *header = b->bytes + start;
    const uint32_t fields[][2] = {{0, 0x2bf7b95a},
                                  {28, 5},
                                  {40, HEIMDALL_CARRIER_HZ},
                                  {48, HEIMDALL_RATE_HZ},
                                  {56, HEIMDALL_RATE_HZ},
                                  {64, length},
                                  {72, (uint32_t)time_ms},
                                  {76, time_ms >> 32},
                                  {84, index},
                                  {96, 3},
                                  {100, 32},
                                  {236, 1},
                                  {240, 1},
                                  {244, 6},
                                  {1020, 7}};
    for (size_t i = 0; i < FADE_COUNT(fields); i++) {
        heimdall_put(header, fields[i][0], fields[i][1]);
    }
    for (size_t channel = 0; channel < 5; channel++) {
        for (size_t t = 0; t < length; t++) {
            const float parts[2] = {(float)((size_t)index * length + t), (float)channel};
            memcpy(header + 1024 + (channel * length + t) * 8, parts, 8);
        }
    }
    return header;
}

int heimdall_socket(int *port)
{
    const int fd = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    ck_assert_int_eq(bind(fd, (struct sockaddr *)&address, size), 0);
    ck_assert_int_eq(getsockname(fd, (struct sockaddr *)&address, &size), 0);
    *port = ntohs(address.sin_port);
    return fd;
}

int heimdall_accept(int listener)
{
    const int fd = accept(listener, NULL, NULL);
    ck_assert_int_ge(fd, 0);
    return fd;
}

void heimdall_expect(int fd, const char *word, size_t size, uint8_t *whole)
{
    uint8_t request[256];
    ck_assert_int_eq(recv(fd, request, sizeof request, 0), size);
    ck_assert_mem_eq(request, word, strlen(word));
    if (whole) {
        memcpy(whole, request, size);
    }
}

void heimdall_answer(int fd, const char *request, buffer *b)
{
    heimdall_expect(fd, request, strlen(request), NULL);
    for (size_t at = 0, piece = 1; at < b->size; piece = 3 * piece + 2) {
        const ssize_t sent =
            send(fd, b->bytes + at, piece < b->size - at ? piece : b->size - at, MSG_NOSIGNAL);
        if (sent <= 0) {
            break; /* the client may hang up on a bad header */
        }
        at += (size_t)sent;
    }
    free(b->bytes);
    *b = (buffer){0};
}

void heimdall_start(int fd, buffer *b)
{
    for (uint32_t i = 0; i < 2; i++) {
        buffer old = {0};
        heimdall_put(heimdall_frame(&old, 1000 + i, 8), 40, 100000000);
        heimdall_answer(fd, i ? "IQDownload" : "streaming", &old);
    }
    heimdall_answer(fd, "IQDownload", b);
}

void heimdall_part(int fd)
{
    for (char word = 'I'; word == 'I';) {
        buffer b = {0};
        heimdall_put(heimdall_frame(&b, 2000, 100000), 4, 3);
        heimdall_answer(fd, "IQDownload", &b);
        ck_assert_msg(recv(fd, &word, 1, MSG_PEEK) == 1, "the client left while a frame was owed");
    }
    heimdall_expect(fd, "q", 1, NULL);
    heimdall_finish(fd);
}

void heimdall_finish(int fd)
{
    char rest[256];
    while (recv(fd, rest, sizeof rest, 0) > 0) {
    }
    close(fd);
}
