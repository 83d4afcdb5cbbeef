/* Nexmon CSI's datagrams, from Broadcom's chips, and a socket that receives them. */
#include "nexmon.h"
#include "bytes.h"

#include <errno.h>
#include <math.h>
#include <poll.h>
#include <sys/socket.h>
#include <time.h>

enum {
    MARK = 0x1111,
    RSSI_AT = 2,
    SENDER_AT = 4,
    CHAIN_AT = 12,
    CHANSPEC_AT = 14,
    CHIP_AT = 16,
    HEADER_BYTES = 18,
    VALUE_BYTES = 4,
    UBILOCATE_TRAILER_BYTES = 128,
};

/* A packet's datagrams come within a few milliseconds. */
#define LONGEST_PACKET_NS INT64_C(50000000)

/* The floating formats: a signed exponent, then each part as a magnitude under its sign. */
typedef struct {
    uint16_t id;
    uint32_t exponent_bits, part_bits; /* 0: pairs of int16 */
} chip;

static const chip chips[] = {
    {0x006a, 6, 12}, {0xe834, 6, 12}, /* 4366c0 */
    {0xdead, 5, 9},  {0x0003, 5, 9},  /* 4358 */
    {0x0065, 0, 0},  {0xa6dc, 0, 0},  /* 43455c0 */
    {0x0001, 0, 0},                   /* 4339 */
};

static float signed_part(uint32_t word, uint32_t bits)
{
    const uint32_t sign = 1U << (bits - 1);
    return (word & sign ? -1.0F : 1.0F) * (float)(word & (sign - 1));
}

/* From the transform's order to ascending. Each value keeps its exponent, and so each core its
 * gain. */
static void unpack(const chip *c, const uint8_t *bytes, size_t n_bins, fade_cf *bins)
{
    for (size_t k = 0; k < n_bins; k++, bytes += VALUE_BYTES) {
        fade_cf *bin = &bins[k ^ n_bins / 2];
        if (c->part_bits == 0) {
            *bin = int16_pair(bytes);
            continue;
        }
        /* 2 to the exponent, made from its bits since ldexpf() would take most of the time. */
        const uint32_t scale_bits = (uint32_t)(127 + signed_bits(bytes, 0, c->exponent_bits)) << 23;
        const uint32_t parts = le32(bytes) >> c->exponent_bits;
        float scale;
        memcpy(&scale, &scale_bits, sizeof scale);
        *bin = scale * CMPLXF(signed_part(parts >> c->part_bits, c->part_bits),
                              signed_part(parts, c->part_bits));
    }
}

static uint32_t bins_of(uint16_t chanspec)
{
    return 16U << (chanspec >> 11 & 7);
}

fade_status nexmon_flush(reader *r, nexmon_packet *n)
{
    const uint32_t chains = n->chains;
    if (!chains) {
        return FADE_AGAIN;
    }
    n->last_chains = chains;
    n->chains = 0;
    /* Where a datagram was lost, the streams that every core has are still of use. */
    uint32_t cores[MAX_CHAINS], n_rx = 0, streams = (1U << MAX_CHAINS) - 1;
    for (uint32_t core = 0; core < MAX_CHAINS; core++) {
        const uint32_t of_core = chains >> MAX_CHAINS * core & ((1U << MAX_CHAINS) - 1);
        if (of_core) {
            cores[n_rx++] = core;
            streams &= of_core;
        }
    }
    packet *p = r->packet;
    if (!packet_start(p, n->card, (uint32_t)__builtin_popcount(streams), n_rx)) {
        return skip_damaged(r, "a packet that has lost datagrams");
    }
    packet_set_bins(p, bins_of(n->chanspec));
    for (uint32_t stream = 0, tx = 0; stream < MAX_CHAINS; stream++) {
        if (streams >> stream & 1) {
            for (size_t rx = 0; rx < n_rx; rx++) {
                memcpy(packet_link(p, tx, rx), n->bins[MAX_CHAINS * cores[rx] + stream],
                       p->n_tones * sizeof(fade_cf));
            }
            p->stream_number[tx++] = (uint8_t)stream;
        }
    }
    packet_set_sender(p, n->id);
    p->carrier_hz = wifi_channel_hz(n->chanspec & 0xFF);
    p->rssi_dbm = n->rssi_dbm;
    p->time_ns = n->time_ns;
    p->clock_us = (uint64_t)n->time_ns / 1000;
    p->clock_wraps = false;
    if (!r->options.unmended && !find_frame(p, n->chanspec >> 8 & 7)) {
        return skip_damaged(r, "a packet that holds only noise");
    }
    return publish_packet(r);
}

fade_status nexmon_take(reader *r, nexmon_packet *n, const uint8_t *d, size_t size, int64_t time_ns)
{
    if (size < HEADER_BYTES || le16(d) != MARK) {
        return skip_empty(r);
    }
    const uint16_t chanspec = le16(d + CHANSPEC_AT);
    const size_t n_bins = bins_of(chanspec), needed = HEADER_BYTES + VALUE_BYTES * n_bins;
    if (n_bins < 64 || n_bins > NEXMON_MAX_BINS || size < needed) {
        return skip_damaged(r, "a datagram of %zu bytes, which does not fit its chanspec %#x", size,
                            chanspec);
    }
    /* UbiLocate's firmware is for the 4366c0, and has a counter where the chip should be. */
    const bool is_ubilocate = size == needed + UBILOCATE_TRAILER_BYTES;
    const chip *c = chips;
    while (!is_ubilocate && c < chips + FADE_COUNT(chips) && c->id != le16(d + CHIP_AT)) {
        c++;
    }
    if (c == chips + FADE_COUNT(chips)) {
        return skip_damaged(r, "the chip %#x, which is not a 4339, 43455c0, 4358 or 4366c0",
                            le16(d + CHIP_AT));
    }
    const uint32_t code = d[CHAIN_AT] | d[CHAIN_AT + 1];
    const uint32_t core = is_ubilocate ? code >> 2 & 3 : code & 7;
    const uint32_t stream = is_ubilocate ? code & 3 : code >> 3 & 7;
    if (core >= MAX_CHAINS || stream >= MAX_CHAINS) {
        return skip_damaged(r, "a core or stream above %d", MAX_CHAINS - 1);
    }
    /* Sequence numbers can all be the same, but within a packet the chains ascend. */
    const uint32_t chain = MAX_CHAINS * core + stream;
    const bool is_new = n->chains >> chain || chanspec != n->chanspec ||
                        memcmp(n->id, d + SENDER_AT, sizeof n->id) != 0 ||
                        time_ns - n->time_ns > LONGEST_PACKET_NS;
    const fade_status status = is_new ? nexmon_flush(r, n) : FADE_AGAIN;
    if (!n->chains) {
        memcpy(n->id, d + SENDER_AT, sizeof n->id);
        n->chanspec = chanspec;
        n->card = c->part_bits ? CARD_BROADCOM_FLOAT : CARD_BROADCOM_INTEGER;
        n->time_ns = time_ns;
        /* Older firmware repeats the mark there. */
        n->rssi_dbm = (int8_t)d[RSSI_AT] < 0 ? (int8_t)d[RSSI_AT] : NAN;
    }
    n->chains |= 1U << chain;
    unpack(c, d + HEADER_BYTES, n_bins, n->bins[chain]);
    return status;
}

static fade_status read_socket(reader *r, fade_error *err)
{
    nexmon_packet *n = r->own;
    struct pollfd ready = {.fd = r->in.fd, .events = POLLIN};
    if (poll(&ready, 1, WINDOW_WAIT_MS) <= 0) {
        return nexmon_flush(r, n);
    }
    uint8_t datagram[HEADER_BYTES + VALUE_BYTES * NEXMON_MAX_BINS + 2 * UBILOCATE_TRAILER_BYTES];
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(struct timespec))];
    } control;
    struct msghdr message = {.msg_iov = &(struct iovec){datagram, sizeof datagram},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    const ssize_t size = recvmsg(ready.fd, &message, MSG_DONTWAIT);
    if (size < 0) {
        return errno == EAGAIN || errno == EINTR
                   ? FADE_AGAIN
                   : fade_error_set(err, FADE_ERR_IO, "cannot receive: %s", strerror(errno));
    }
    /* The kernel's time of arrival does not depend on how late we read. */
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    const struct cmsghdr *stamp = CMSG_FIRSTHDR(&message);
    if (stamp && stamp->cmsg_level == SOL_SOCKET && stamp->cmsg_type == SCM_TIMESTAMPNS) {
        memcpy(&now, CMSG_DATA(stamp), sizeof now);
    }
    return nexmon_take(r, n, datagram, (size_t)size,
                       now.tv_sec * INT64_C(1000000000) + now.tv_nsec);
}

static fade_status open_socket(reader *r, fade_error *err)
{
    return setsockopt(r->in.fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int)) == 0
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE, "it is not a socket");
}

const csi_format nexmon_udp_format = {.name = "nexmon_udp",
                                      .own_size = sizeof(nexmon_packet),
                                      .open = open_socket,
                                      .read = read_socket};
