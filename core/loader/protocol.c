#include "protocol.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <sys/socket.h>

typedef union {
    struct cmsghdr header;
    char room[CMSG_SPACE(sizeof(int))];
} attachment;

bool packet_send(int socket, const void *head, size_t size, const char *text, int fd)
{
    attachment extra = {0};
    struct iovec parts[] = {{(void *)head, size}, {(void *)text, text ? strlen(text) : 0}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = FADE_COUNT(parts)};
    if (fd >= 0) {
        extra.header = (struct cmsghdr){
            .cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
        memcpy(extra.room + CMSG_LEN(0), &fd, sizeof fd);
        message.msg_control = &extra;
        message.msg_controllen = sizeof extra;
    }
    ssize_t sent = 0;
    do {
        sent = sendmsg(socket, &message, MSG_NOSIGNAL);
    } while (sent < 0 && errno == EINTR);
    return sent > 0;
}

bool request_receive(int socket, child_request *request, int *fd)
{
    attachment extra = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){request, sizeof *request},
                             .msg_iovlen = 1,
                             .msg_control = &extra,
                             .msg_controllen = sizeof extra};
    ssize_t size = 0;
    do {
        size = recvmsg(socket, &message, MSG_CMSG_CLOEXEC);
    } while (size < 0 && errno == EINTR);
    *fd = -1;
    if (extra.header.cmsg_len == CMSG_LEN(sizeof *fd)) {
        memcpy(fd, extra.room + CMSG_LEN(0), sizeof *fd);
    }
    return size == sizeof *request;
}

const char *reply_parse(char *packet, size_t size, uint32_t serial, child_reply *reply)
{
    if (size < sizeof *reply || size > sizeof *reply + PROTOCOL_MAX_TEXT) {
        return NULL;
    }
    memcpy(reply, packet, sizeof *reply);
    packet[size] = '\0';
    const bool known = reply->status <= FADE_ERR_NUMERIC || reply->status == REPLY_WARNING ||
                       reply->status == REPLY_FAULT;
    return known && reply->serial == serial && isfinite(reply->cpu_s) && reply->cpu_s >= 0
               ? packet + sizeof *reply
               : NULL;
}
