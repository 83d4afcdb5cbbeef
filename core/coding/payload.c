/* The test pattern. A frame is a row of equal blocks, then filler. A block is random bits and their
 * CRC: coded, scrambled and interleaved. Both ends draw it all from the same fixed seed. */
#include "internal.h"

#include <fadescope/dsp.h>

#include <math.h>

enum {
    SEED = 36212,
    MAX_FRAME_BITS = 1 << 26,
    MAX_PROBES = 4096,
    /* Noise matches one of the 16 frames this well once in 200,000 tries. */
    MATCH_SIGMAS = 5,
};
enum { STREAM_SHUFFLE = FADE_PAYLOAD_FRAMES, STREAM_PROBES }; /* each frame has its own below */

typedef struct {
    size_t count;
    size_t n_bits; /* CRC included */
    size_t n_coded;
    fade_crc_kind crc;
} block_plan;

struct fade_payload {
    fade_arena arena;
    size_t frame_bits;
    block_plan blocks;
    fade_codec *codec;
    uint8_t *sent;      /* [frame][frame_bits] */
    uint8_t *messages;  /* [frame][block][n_bits] */
    uint32_t *place;    /* [n_coded]: where in its block a coded bit is sent */
    uint8_t *scrambler; /* [n_coded] */
    /* A sample of the frame, enough to recognise it. */
    size_t n_probes;
    uint32_t *probe_place;
    uint8_t *probe_bits; /* [probe][frame] */
    /* One block's scratch. */
    uint8_t *coded, *decoded;
    float *llr;
};

/* The margins keep a rate such as 1/3, which no double holds, from losing a bit. */
static size_t bits_within(size_t n_coded, double rate)
{
    return (size_t)((double)n_coded * rate + 1e-6);
}

static size_t bits_needed(size_t n_bits, double rate)
{
    return (size_t)ceil((double)n_bits / rate - 1e-6);
}

static fade_status plan_blocks(const fade_payload_spec *spec, size_t frame_bits, block_plan *plan,
                               fade_error *err)
{
    /* 0.89 is let through as a way to write 8/9. */
    if (!(spec->rate >= 1e-3 && spec->rate <= 0.89)) {
        return fade_error_set(err, FADE_ERR_RANGE, "the code rate is %g; it must be 0.001 to 8/9",
                              spec->rate);
    }
    if (spec->block_bits > frame_bits) {
        return fade_error_set(err, FADE_ERR_RANGE, "block_bits is %u, but a frame holds %zu bits",
                              spec->block_bits, frame_bits);
    }
    const bool is_turbo = spec->code == FADE_CODE_TURBO;
    const double rate = fmin(spec->rate, 8.0 / 9);
    const size_t longest = bits_needed(MAX_BLOCK_BITS, rate);
    if (spec->block_bits > longest) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "block_bits is %u; at rate %.3g it can be at most %zu, since a block "
                              "holds up to %d bits before coding",
                              spec->block_bits, rate, longest, MAX_BLOCK_BITS);
    }
    const size_t room =
        spec->block_bits ? spec->block_bits : frame_bits / ((frame_bits + longest - 1) / longest);
    plan->crc = is_turbo ? FADE_CRC24 : FADE_CRC16;
    const size_t fewest = is_turbo ? TURBO_MIN_BITS : FADE_CRC16 + 8;
    const size_t n_bits = bits_within(room, rate);
    if (n_bits < fewest) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "a block of %zu bits is too short: at rate %.3g this code needs %zu",
                              room, rate, bits_needed(fewest, rate));
    }
    plan->n_bits = is_turbo ? qpp_size_at_most(n_bits) : n_bits;
    plan->n_coded = spec->block_bits ? room : bits_needed(plan->n_bits, rate);
    plan->count = frame_bits / plan->n_coded;
    return FADE_OK;
}

static void draw_bits(fade_rng *rng, uint8_t *bits, size_t n)
{
    uint64_t word = 0;
    for (size_t i = 0; i < n; i++, word >>= 1) {
        word = i % 64 == 0 ? fade_rng_bits(rng) : word;
        bits[i] = word & 1;
    }
}

static void draw_shuffle(fade_payload *p)
{
    fade_rng rng = fade_rng_seed(SEED, STREAM_SHUFFLE);
    draw_bits(&rng, p->scrambler, p->blocks.n_coded);
    for (uint32_t i = 0; i < p->blocks.n_coded; i++) {
        const size_t j = fade_rng_bits(&rng) % (i + 1);
        p->place[i] = p->place[j];
        p->place[j] = i;
    }
}

static uint8_t *message_of(const fade_payload *p, uint64_t frame, size_t block)
{
    return p->messages + (frame % FADE_PAYLOAD_FRAMES * p->blocks.count + block) * p->blocks.n_bits;
}

static void draw_frame(fade_payload *p, size_t frame)
{
    const block_plan *plan = &p->blocks;
    fade_rng rng = fade_rng_seed(SEED, frame);
    uint8_t *sent = p->sent + frame * p->frame_bits;
    for (size_t block = 0; block < plan->count; block++, sent += plan->n_coded) {
        uint8_t *message = message_of(p, frame, block);
        const size_t n_random = plan->n_bits - plan->crc;
        draw_bits(&rng, message, n_random);
        const uint32_t parity = fade_crc(plan->crc, message, n_random);
        for (size_t i = n_random; i < plan->n_bits; i++) {
            message[i] = parity >> (plan->n_bits - 1 - i) & 1;
        }
        fade_codec_encode(p->codec, message, p->coded);
        for (size_t i = 0; i < plan->n_coded; i++) {
            sent[p->place[i]] = p->coded[i] ^ p->scrambler[i];
        }
    }
    draw_bits(&rng, sent, p->frame_bits - plan->count * plan->n_coded);
}

/* One probe at random in each stretch: an even stride could land on one weak layer every time. */
static void draw_probes(fade_payload *p)
{
    fade_rng rng = fade_rng_seed(SEED, STREAM_PROBES);
    for (uint64_t i = 0; i < p->n_probes; i++) {
        const uint64_t first = i * p->frame_bits / p->n_probes;
        const uint64_t end = (i + 1) * p->frame_bits / p->n_probes;
        p->probe_place[i] = (uint32_t)(first + fade_rng_bits(&rng) % (end - first));
        for (size_t frame = 0; frame < FADE_PAYLOAD_FRAMES; frame++) {
            p->probe_bits[i * FADE_PAYLOAD_FRAMES + frame] =
                fade_payload_bits(p, frame)[p->probe_place[i]];
        }
    }
}

static fade_payload *allocate(const block_plan *plan, size_t frame_bits)
{
    fade_payload p = {.frame_bits = frame_bits, .blocks = *plan};
    p.n_probes = frame_bits < MAX_PROBES ? frame_bits : MAX_PROBES;
    p.sent = fade_arena_alloc(&p.arena, FADE_PAYLOAD_FRAMES, frame_bits);
    p.messages = fade_arena_alloc(&p.arena, FADE_PAYLOAD_FRAMES, plan->count * plan->n_bits);
    p.place = fade_arena_alloc(&p.arena, plan->n_coded, sizeof *p.place);
    p.scrambler = fade_arena_alloc(&p.arena, plan->n_coded, 1);
    p.probe_place = fade_arena_alloc(&p.arena, p.n_probes, sizeof *p.probe_place);
    p.probe_bits = fade_arena_alloc(&p.arena, p.n_probes, FADE_PAYLOAD_FRAMES);
    p.coded = fade_arena_alloc(&p.arena, plan->n_coded, 1);
    p.decoded = fade_arena_alloc(&p.arena, plan->n_bits, 1);
    p.llr = fade_arena_alloc(&p.arena, plan->n_coded, sizeof *p.llr);
    fade_payload *payload = fade_arena_alloc(&p.arena, 1, sizeof *payload);
    if (p.arena.failed) {
        fade_arena_free(&p.arena);
        return NULL;
    }
    *payload = p;
    return payload;
}

fade_payload *fade_payload_create(const fade_payload_spec *spec, size_t frame_bits, fade_error *err)
{
    if (frame_bits == 0 || frame_bits > MAX_FRAME_BITS) {
        fade_error_set(err, FADE_ERR_RANGE, "a frame holds %zu data bits; a payload needs 1 to %d",
                       frame_bits, MAX_FRAME_BITS);
        return NULL;
    }
    block_plan plan = {0};
    fade_codec *codec = NULL;
    if (spec->code != FADE_CODE_NONE) {
        if (plan_blocks(spec, frame_bits, &plan, err) != FADE_OK) {
            return NULL;
        }
        codec = fade_codec_create(spec->code, plan.n_bits, plan.n_coded, err);
        if (!codec) {
            return NULL;
        }
    }
    fade_payload *payload = allocate(&plan, frame_bits);
    if (!payload) {
        fade_codec_destroy(codec);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a payload of %zu bits", frame_bits);
        return NULL;
    }
    payload->codec = codec;
    draw_shuffle(payload);
    for (size_t frame = 0; frame < FADE_PAYLOAD_FRAMES; frame++) {
        draw_frame(payload, frame);
    }
    draw_probes(payload);
    return payload;
}

const uint8_t *fade_payload_bits(const fade_payload *payload, uint64_t frame)
{
    return payload->sent + frame % FADE_PAYLOAD_FRAMES * payload->frame_bits;
}

int32_t fade_payload_find(const fade_payload *payload, const float *llr)
{
    int32_t votes[FADE_PAYLOAD_FRAMES] = {0}, n_votes = 0;
    for (size_t i = 0; i < payload->n_probes; i++) {
        const float value = llr[payload->probe_place[i]];
        const int32_t sign = (value > 0) - (value < 0);
        n_votes += sign != 0;
        for (size_t frame = 0; frame < FADE_PAYLOAD_FRAMES; frame++) {
            votes[frame] += payload->probe_bits[i * FADE_PAYLOAD_FRAMES + frame] ? -sign : sign;
        }
    }
    int32_t best = 0;
    for (int32_t frame = 1; frame < FADE_PAYLOAD_FRAMES; frame++) {
        best = votes[frame] > votes[best] ? frame : best;
    }
    return votes[best] > MATCH_SIGMAS * sqrt(n_votes) ? best : -1;
}

/* Since the message is known, comparing with it finds both a failed CRC and a false pass. */
static void check_block(fade_payload *p, const uint8_t *message, const float *llr,
                        fade_payload_score *score)
{
    static const float signs[2] = {1, -1};
    for (size_t i = 0; i < p->blocks.n_coded; i++) {
        p->llr[i] = llr[p->place[i]] * signs[p->scrambler[i]];
    }
    fade_codec_decode(p->codec, p->llr, p->decoded);
    uint32_t errors = 0;
    for (size_t i = 0; i < p->blocks.n_bits; i++) {
        errors += p->decoded[i] != message[i];
    }
    score->bits += p->blocks.n_bits;
    score->bit_errors += errors;
    score->blocks++;
    score->block_errors += errors > 0;
}

void fade_payload_check(fade_payload *payload, uint64_t frame, const float *llr,
                        fade_payload_score *score)
{
    const uint8_t *sent = fade_payload_bits(payload, frame);
    uint32_t errors = 0;
    for (size_t i = 0; i < payload->frame_bits; i++) {
        errors += (llr[i] < 0) != sent[i];
    }
    score->raw_bits += payload->frame_bits;
    score->raw_errors += errors;
    for (size_t block = 0; block < payload->blocks.count; block++) {
        check_block(payload, message_of(payload, frame, block),
                    llr + block * payload->blocks.n_coded, score);
    }
}

void fade_payload_destroy(fade_payload *payload)
{
    if (payload) {
        fade_codec_destroy(payload->codec);
        fade_arena_free(&payload->arena);
    }
}
