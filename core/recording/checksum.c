#include "checksum.h"

#include <nettle/sha2.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { HEX_DIGITS = 2 * SHA512_DIGEST_SIZE, CHUNK_BYTES = 32768 };

struct checksum {
    struct sha512_ctx state;
    uint64_t n_hashed;
    char expected[HEX_DIGITS + 1];
};

checksum *checksum_create(fade_arena *arena, const char *hex)
{
    const bool is_hash =
        hex && strlen(hex) == HEX_DIGITS && !hex[strspn(hex, "0123456789abcdefABCDEF")];
    checksum *c = is_hash ? fade_arena_alloc(arena, 1, sizeof *c) : NULL;
    if (c) {
        sha512_init(&c->state);
        memcpy(c->expected, hex, sizeof c->expected);
    }
    return c;
}

static fade_status compare(checksum *c, fade_error *err)
{
    uint8_t digest[SHA512_DIGEST_SIZE];
    char hex[HEX_DIGITS + 1];
    sha512_digest(&c->state, sizeof digest, digest);
    for (size_t i = 0; i < sizeof digest; i++) {
        snprintf(hex + 2 * i, 3, "%02x", digest[i]);
    }
    return strcasecmp(hex, c->expected) == 0
               ? FADE_OK
               : fade_error_set(
                     err, FADE_ERR_FORMAT,
                     "its samples do not match the hash core:sha512, so they are damaged "
                     "or were changed; remove that key to read them as they are");
}

fade_status checksum_advance(checksum *c, input *in, uint64_t n_bytes, fade_error *err)
{
    fade_status status = input_seek(in, c->n_hashed, err);
    for (const uint64_t start = c->n_hashed; status == FADE_OK && c->n_hashed - start < n_bytes;) {
        uint8_t bytes[CHUNK_BYTES];
        size_t got = 0;
        status = input_read(in, bytes, sizeof bytes, &got, err);
        sha512_update(&c->state, got, bytes);
        c->n_hashed += got;
    }
    return status == FADE_END ? compare(c, err) : status == FADE_OK ? FADE_AGAIN : status;
}

uint64_t checksum_bytes_left(const checksum *c, const input *in)
{
    return in->size > c->n_hashed ? in->size - c->n_hashed : 0;
}
