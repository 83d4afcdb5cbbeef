/* The search never skips a packet's stated length. A packet waits until the search has passed its
 * end, or has found another packet within it, and only then is its data decoded. So a false length
 * hides nothing, and the work is bounded by the number of samples. */
#include "packets.h"
#include "decoder.h"
#include "preamble.h"

/* What a candidate may need after it: the search for L-LTF, then the header. */
enum { LOOK_AHEAD = 2 * WIFI_ROW + WIFI_HEADER_REACH };

struct wifi_packets {
    fade_arena arena;
    wifi_baseband baseband;
    wifi_symbols symbols;
    wifi_detector *detector;
    wifi_preamble *preamble;
    wifi_decoder *decoder;
    wifi_packet slots[2], *waiting; /* one of the slots, or NULL */
    int64_t first, quiet_until;     /* the input's start; the end of the last packet's preamble */
    uint64_t n_symbols;
};

static void make_slot(wifi_packet *p, size_t n_rx, fade_arena *arena)
{
    p->n_rx = (uint32_t)n_rx;
    p->dc = fade_arena_alloc(arena, n_rx, sizeof *p->dc);
    p->noise = fade_arena_alloc(arena, n_rx, sizeof *p->noise);
    p->ltf = fade_arena_alloc(arena, n_rx * 2 * WIFI_ROW, sizeof(fade_cf));
    p->channel = fade_arena_alloc(arena, n_rx * WIFI_ROW, sizeof(fade_cf));
    p->ht_channel =
        fade_arena_alloc(arena, n_rx * FADE_WIFI_MAX_CHAINS * WIFI_ROW, sizeof(fade_cf));
}

wifi_packets *wifi_packets_create(samples *input, fade_error *err)
{
    fade_arena arena = {0};
    wifi_packets *r = fade_arena_alloc(&arena, 1, sizeof *r);
    if (!r) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the Wi-Fi receiver");
        return NULL;
    }
    r->arena = arena;
    if (wifi_baseband_init(&r->baseband, input, &r->arena, err) != FADE_OK) {
        wifi_packets_destroy(r);
        return NULL;
    }
    const bool has_symbols = wifi_symbols_init(&r->symbols, &r->baseband, &r->arena);
    r->detector = wifi_detector_create(&r->baseband, &r->arena);
    r->preamble = wifi_preamble_create(&r->symbols, &r->arena);
    r->decoder = wifi_decoder_create(&r->symbols, &r->arena);
    make_slot(&r->slots[0], input->n_rx, &r->arena);
    make_slot(&r->slots[1], input->n_rx, &r->arena);
    if (!has_symbols || !r->preamble || r->arena.failed) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the Wi-Fi receiver");
        wifi_packets_destroy(r);
        return NULL;
    }
    wifi_packets_restart(r);
    return r;
}

void wifi_packets_destroy(wifi_packets *r)
{
    if (r) {
        wifi_preamble_free(r->preamble);
        wifi_symbols_free(&r->symbols);
        fade_arena_free(&r->arena);
    }
}

void wifi_packets_restart(wifi_packets *r)
{
    r->first = r->quiet_until = (int64_t)((double)r->baseband.input->first / r->baseband.ratio);
    r->waiting = NULL;
    wifi_detector_restart(r->detector, r->first);
}

double wifi_packets_ratio(const wifi_packets *r)
{
    return r->baseband.ratio;
}

uint64_t wifi_packets_symbols(const wifi_packets *r)
{
    return r->n_symbols;
}

static int64_t start_of(const wifi_packet *p)
{
    return p->window + WIFI_AT_START;
}

static bool read_packet(wifi_packets *r, const wifi_candidate *c, int64_t end, wifi_packet *p)
{
    const wifi_evidence evidence = wifi_preamble_read(r->preamble, c, p);
    if (evidence == WIFI_NO_PREAMBLE || p->window < r->quiet_until ||
        p->window + 2 * WIFI_ROW > end) {
        return false;
    }
    if (!wifi_decode_header(r->decoder, p) && evidence != WIFI_CLEAR_PREAMBLE) {
        return false;
    }
    /* HT-STF would be the next candidate. */
    r->quiet_until = p->window + (p->header.n_space_time_streams ? WIFI_AT_HT_TRAINING + WIFI_SYMBOL
                                                                 : WIFI_AT_SIGNAL);
    return true;
}

/* Gives up the waiting packet, whose samples may be read until `limit`. Of one that is cut short
 * there, only an aggregate has anything to give. */
static const wifi_packet *finish(wifi_packets *r, int64_t limit, wifi_packet *next)
{
    wifi_packet *p = r->waiting;
    if (p && p->header.decodable &&
        (start_of(p) + p->header.duration <= limit || p->header.aggregate)) {
        r->n_symbols += wifi_decode_data(r->decoder, p, limit);
    }
    r->waiting = next;
    return p;
}

const wifi_packet *wifi_packets_next(wifi_packets *r, bool last)
{
    const int64_t end = wifi_baseband_end(&r->baseband, last);
    const int64_t reach = last ? end + WIFI_DETECTOR_STEP : end - LOOK_AHEAD;
    for (;;) {
        const wifi_packet *w = r->waiting;
        const int64_t position = wifi_detector_position(r->detector);
        wifi_baseband_drop_before(&r->baseband, w ? start_of(w) : position - WIFI_PREAMBLE_REACH);
        /* The detector stops at the first end of a step after this. */
        const int64_t done = w ? start_of(w) + w->header.duration + WIFI_DETECTOR_STEP : INT64_MAX;
        wifi_candidate candidate;
        if (!wifi_detector_next(r->detector, done < reach ? done : reach, &candidate)) {
            if (w && (done <= reach || last)) {
                return finish(r, end + WIFI_GUARD < done ? end + WIFI_GUARD : done, NULL);
            }
            wifi_baseband_drop_before(&r->baseband, w ? start_of(w)
                                                      : wifi_detector_position(r->detector) -
                                                            WIFI_PREAMBLE_REACH);
            return NULL;
        }
        wifi_packet *found = w == r->slots ? &r->slots[1] : r->slots;
        if (candidate.position >= r->quiet_until && read_packet(r, &candidate, end, found)) {
            const wifi_packet *before = finish(r, found->window + WIFI_AT_SIGNAL, found);
            if (before) {
                return before;
            }
        }
    }
}
