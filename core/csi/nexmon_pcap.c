/* Nexmon's datagrams in a pcap or pcapng file. libpcap can neither wait inside a record nor go on
 * after a bad one, so it is only ever shown records that are known to be whole. */
#include "bytes.h"
#include "nexmon.h"

#define PCAP_MICROSECONDS 0xA1B2C3D4U
#define PCAP_NANOSECONDS 0xA1B23C4DU
#define PCAPNG_SECTION 0x0A0D0D0AU
#define PCAPNG_ORDER 0x1A2B3C4DU

enum { FILE_HEADER_BYTES = 24 };

static bool is_classic(uint32_t mark)
{
    return mark == PCAP_MICROSECONDS || mark == PCAP_NANOSECONDS;
}

static bool recognise(const uint8_t *head, size_t size, const char *path)
{
    (void)path;
    return size >= FILE_HEADER_BYTES &&
           (is_classic(le32(head)) || is_classic(__builtin_bswap32(le32(head))) ||
            (le32(head) == PCAPNG_SECTION && (le32(head + 8) == PCAPNG_ORDER ||
                                              le32(head + 8) == __builtin_bswap32(PCAPNG_ORDER))));
}

#ifdef FADE_HAVE_PCAP

#include <pcap/pcap.h>
#include <stdio_ext.h>

enum {
    RECORD_HEADER_BYTES = 16,
    BLOCK_HEADER_BYTES = 12,
    MAX_PACKET_BYTES = 1 << 18,  /* libpcap's own limit */
    MAX_PREFACE_BYTES = 1 << 16, /* of pcapng's blocks between two packets */
    SMALLEST_DATAGRAM_BYTES = 20 + 8 + 18 + 4 * 64,
    LARGEST_DATAGRAM_BYTES = 4096,
};

typedef struct {
    nexmon_packet gathered;
    pcap_t *pcap;
    const record_format *records;
    bool swapped;
    /* What libpcap reads next: the blocks that lead up to a packet, and the packet. */
    uint8_t shown[MAX_PREFACE_BYTES + MAX_PACKET_BYTES];
    size_t n_shown, n_read;
} capture;

static uint32_t word(const uint8_t *bytes, bool swapped)
{
    return swapped ? __builtin_bswap32(le32(bytes)) : le32(bytes);
}

static size_t measure_record(const uint8_t *header, bool swapped, bool *certain)
{
    const uint32_t kept = word(header + 8, swapped), sent = word(header + 12, swapped);
    const bool sound = kept > 0 && kept <= sent && sent <= MAX_PACKET_BYTES &&
                       word(header + 4, swapped) < 1000000000;
    *certain =
        sound && kept == sent && kept >= SMALLEST_DATAGRAM_BYTES && kept <= LARGEST_DATAGRAM_BYTES;
    return sound ? RECORD_HEADER_BYTES + kept : 0;
}

static bool is_packet_block(uint32_t type)
{
    enum { OBSOLETE_PACKET = 2, SIMPLE_PACKET = 3, ENHANCED_PACKET = 6 };
    return type == OBSOLETE_PACKET || type == SIMPLE_PACKET || type == ENHANCED_PACKET;
}

static size_t measure_block(const uint8_t *header, bool swapped, bool *certain)
{
    enum { MAX_INTERFACES = 16 };
    const uint32_t size = word(header + 4, swapped);
    const bool sound = size >= BLOCK_HEADER_BYTES && size <= MAX_PACKET_BYTES && size % 4 == 0;
    *certain = sound && is_packet_block(word(header, swapped)) && size >= SMALLEST_DATAGRAM_BYTES &&
               size <= LARGEST_DATAGRAM_BYTES && word(header + 8, swapped) < MAX_INTERFACES;
    return sound ? size : 0;
}

static size_t measure_own_record(const uint8_t *header, bool *certain)
{
    return measure_record(header, false, certain);
}

static size_t measure_swapped_record(const uint8_t *header, bool *certain)
{
    return measure_record(header, true, certain);
}

static size_t measure_own_block(const uint8_t *header, bool *certain)
{
    return measure_block(header, false, certain);
}

static size_t measure_swapped_block(const uint8_t *header, bool *certain)
{
    return measure_block(header, true, certain);
}

static const record_format classic[] = {{RECORD_HEADER_BYTES, measure_own_record, NULL},
                                        {RECORD_HEADER_BYTES, measure_swapped_record, NULL}};
static const record_format blocks[] = {{BLOCK_HEADER_BYTES, measure_own_block, NULL},
                                       {BLOCK_HEADER_BYTES, measure_swapped_block, NULL}};

static void show(reader *r, capture *c, size_t size)
{
    memcpy(c->shown + c->n_shown, window_bytes(&r->in), size);
    c->n_shown += size;
    window_drop(&r->in, size);
}

static ssize_t read_shown(void *cookie, char *bytes, size_t size)
{
    capture *c = cookie;
    const size_t left = c->n_shown - c->n_read, count = left < size ? left : size;
    memcpy(bytes, c->shown + c->n_read, count);
    c->n_read += count;
    return (ssize_t)count;
}

static fade_status read_file_header(reader *r, capture *c, fade_error *err)
{
    const fade_status status = window_need(&r->in, FILE_HEADER_BYTES, err);
    if (status != FADE_OK) {
        return status;
    }
    const uint8_t *head = window_bytes(&r->in);
    if (!recognise(head, FILE_HEADER_BYTES, NULL)) {
        return fade_error_set(err, FADE_ERR_FORMAT, "it is not a pcap or pcapng file");
    }
    const bool has_blocks = le32(head) == PCAPNG_SECTION;
    c->swapped = has_blocks ? le32(head + 8) != PCAPNG_ORDER : !is_classic(le32(head));
    c->records = &(has_blocks ? blocks : classic)[c->swapped];
    show(r, c, has_blocks ? 0 : FILE_HEADER_BYTES);
    return FADE_OK;
}

static fade_status start_libpcap(capture *c, fade_error *err)
{
    char why[PCAP_ERRBUF_SIZE] = "no memory";
    FILE *file = fopencookie(c, "r", (cookie_io_functions_t){.read = read_shown});
    c->pcap = file ? pcap_fopen_offline_with_tstamp_precision(file, PCAP_TSTAMP_PRECISION_NANO, why)
                   : NULL;
    if (file && !c->pcap) {
        fclose(file);
    }
    return c->pcap ? FADE_OK : fade_error_set(err, FADE_ERR_FORMAT, "libpcap: %s", why);
}

/* The bytes before the IP header; -1 for a link that carries no IP. */
static int32_t link_header_bytes(int link)
{
    static const int32_t links[][2] = {{DLT_EN10MB, 14}, {DLT_LINUX_SLL, 16}, {DLT_LINUX_SLL2, 20},
                                       {DLT_NULL, 4},    {DLT_RAW, 0},        {DLT_IPV4, 0}};
    for (size_t i = 0; i < FADE_COUNT(links); i++) {
        if (links[i][0] == link) {
            return links[i][1];
        }
    }
    return -1;
}

static fade_status take_packet(reader *r, capture *c, fade_error *err)
{
    enum { IP_HEADER_BYTES = 20, PROTOCOL_AT = 9, UDP = 17, UDP_HEADER_BYTES = 8 };
    const int32_t ip_at = link_header_bytes(pcap_datalink(c->pcap));
    if (ip_at < 0) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its link type is %d, which cannot carry Nexmon's UDP datagrams",
                              pcap_datalink(c->pcap));
    }
    struct pcap_pkthdr *header = NULL;
    const uint8_t *bytes = NULL;
    if (pcap_next_ex(c->pcap, &header, &bytes) != 1) {
        /* Whatever it left unread would put it out of step. */
        __fpurge(pcap_file(c->pcap));
        clearerr(pcap_file(c->pcap));
        return skip_damaged(r, "libpcap: %s", pcap_geterr(c->pcap));
    }
    const uint8_t *ip = bytes + ip_at;
    if (header->caplen < (size_t)ip_at + IP_HEADER_BYTES || ip[0] >> 4 != 4 ||
        ip[PROTOCOL_AT] != UDP) {
        return skip_empty(r);
    }
    const size_t at = (size_t)ip_at + (size_t)4 * (ip[0] & 15) + UDP_HEADER_BYTES;
    /* 64 bits of nanoseconds last until 2262. */
    const bool has_time = header->ts.tv_sec >= 0 && header->ts.tv_sec < INT64_C(1) << 33;
    return header->caplen < at ? skip_empty(r)
                               : nexmon_take(r, &c->gathered, bytes + at, header->caplen - at,
                                             has_time ? header->ts.tv_sec * INT64_C(1000000000) +
                                                            (uint32_t)header->ts.tv_usec
                                                      : 0);
}

/* A capture that was stopped between a packet's datagrams ends with part of a packet. */
static fade_status finish(reader *r, nexmon_packet *n)
{
    const bool is_part = n->chains != n->last_chains && (n->chains & ~n->last_chains) == 0;
    if (n->chains && is_part) {
        n->chains = 0;
        r->counts.truncated = true;
    }
    return nexmon_flush(r, n) == FADE_OK ? FADE_OK : FADE_END;
}

static fade_status read_capture(reader *r, fade_error *err)
{
    capture *c = r->own;
    size_t size = 0;
    fade_status status = c->records ? FADE_OK : read_file_header(r, c, err);
    status = status == FADE_OK && c->records ? find_record(r, c->records, &size, err) : status;
    nexmon_packet *n = &c->gathered;
    if (status == FADE_AGAIN && r->in.follow && n->chains == n->last_chains) {
        return nexmon_flush(r, n);
    }
    if (status != FADE_OK) {
        return status == FADE_END ? finish(r, n) : status;
    }
    const bool is_packet = c->records == &classic[c->swapped] ||
                           is_packet_block(word(window_bytes(&r->in), c->swapped));
    if (c->n_shown + size > sizeof c->shown) {
        return fade_error_set(err, FADE_ERR_FORMAT, "it has over %d bytes between two packets",
                              MAX_PREFACE_BYTES);
    }
    show(r, c, size);
    if (!is_packet) {
        return FADE_AGAIN;
    }
    status = c->pcap ? FADE_OK : start_libpcap(c, err);
    status = status == FADE_OK ? take_packet(r, c, err) : status;
    c->n_shown = c->n_read = 0;
    return status;
}

static void close_capture(reader *r)
{
    capture *c = r->own;
    if (c->pcap) {
        pcap_close(c->pcap);
    }
}

const csi_format nexmon_format = {.name = "nexmon",
                                  .recognise = recognise,
                                  .own_size = sizeof(capture),
                                  .read = read_capture,
                                  .close = close_capture};

#else

static fade_status refuse(reader *r, fade_error *err)
{
    (void)r;
    return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                          "this build reads no pcap files; install libpcap and build again");
}

const csi_format nexmon_format = {.name = "nexmon", .recognise = recognise, .open = refuse};

#endif
