#include "encoding.h"

#include <string.h>
#include <strings.h>

static const bool host_is_big_endian = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;

static const struct {
    const char *name; /* in SigMF */
    size_t size;
    fade_sample_type type;
} scalars[] = {
    [SCALAR_F32] = {"f32", 4, FADE_CF32},      [SCALAR_F64] = {"f64", 8, FADE_CF32},
    [SCALAR_I32] = {"i32", 4, FADE_CF32},      [SCALAR_U32] = {"u32", 4, FADE_CF32},
    [SCALAR_I16] = {"i16", 2, FADE_CI16},      [SCALAR_U16] = {"u16", 2, FADE_CI16},
    [SCALAR_I8] = {"i8", 1, FADE_CI8},         [SCALAR_U8] = {"u8", 1, FADE_CU8},
    [SCALAR_WAV_U8] = {NULL, 1, FADE_CI8},     [SCALAR_I24] = {NULL, 3, FADE_CF32},
    [SCALAR_I24_IN_32] = {NULL, 4, FADE_CF32},
};

fade_status encoding_parse(const char *datatype, encoding *out, bool *has_order, bool *is_real,
                           fade_error *err)
{
    *is_real = strncasecmp(datatype, "r", 1) == 0;
    const bool is_complex = strncasecmp(datatype, "c", 1) == 0;
    for (size_t i = 0; i < FADE_COUNT(scalars) && (*is_real || is_complex); i++) {
        const char *name = scalars[i].name;
        if (!name || strncasecmp(datatype + 1, name, strlen(name)) != 0) {
            continue;
        }
        const char *order = datatype + 1 + strlen(name);
        const bool big = strcasecmp(order, "_be") == 0;
        if (*order && !big && strcasecmp(order, "_le") != 0) {
            break;
        }
        *out = (encoding){.scalar = (scalar)i, .big_endian = big && scalars[i].size > 1};
        *has_order = *order || scalars[i].size == 1;
        return FADE_OK;
    }
    return fade_error_set(err, FADE_ERR_FORMAT,
                          "\"%.40s\" is no SigMF datatype; those are ci8, cu8, and cf32, cf64, "
                          "ci32, ci16, cu32 or cu16 with _le or _be",
                          datatype);
}

const char *encoding_datatype(fade_sample_type type)
{
    if (type == FADE_CF32) {
        return host_is_big_endian ? "cf32_be" : "cf32_le";
    }
    if (type == FADE_CI16) {
        return host_is_big_endian ? "ci16_be" : "ci16_le";
    }
    return fade_sample_name(type);
}

size_t encoding_size(encoding e)
{
    return 2 * scalars[e.scalar].size;
}

fade_sample_type encoding_type(encoding e)
{
    return scalars[e.scalar].type;
}

double encoding_full_scale(encoding e)
{
    /* Wide integers become floats, and keep their rail. */
    const bool is_scaled =
        encoding_type(e) == FADE_CF32 && e.scalar != SCALAR_F32 && e.scalar != SCALAR_F64;
    return e.full_scale == 0 && is_scaled ? 1 : e.full_scale;
}

uint64_t little_endian(const uint8_t *bytes, size_t size)
{
    uint64_t value = 0;
    for (size_t i = size; i-- > 0;) {
        value = value << 8 | bytes[i];
    }
    return value;
}

static void swap_bytes(void *data, size_t n, size_t size)
{
    uint16_t *halves = data;
    uint32_t *words = data;
    uint64_t *doubles = data;
    for (size_t i = 0; size == 2 && i < n; i++) {
        halves[i] = __builtin_bswap16(halves[i]);
    }
    for (size_t i = 0; size == 4 && i < n; i++) {
        words[i] = __builtin_bswap32(words[i]);
    }
    for (size_t i = 0; size == 8 && i < n; i++) {
        doubles[i] = __builtin_bswap64(doubles[i]);
    }
}

/* These change the type of memory in place, which only memcpy may do. */

static void narrow_doubles(uint8_t *bytes, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        double wide;
        memcpy(&wide, bytes + 8 * i, sizeof wide);
        const float value = (float)wide;
        memcpy(bytes + 4 * i, &value, sizeof value);
    }
}

static void scale_words(uint8_t *bytes, size_t n, uint32_t zero, float step)
{
    for (size_t i = 0; i < n; i++) {
        uint32_t word;
        memcpy(&word, bytes + 4 * i, sizeof word);
        const float value = (float)(int32_t)(word ^ zero) * step;
        memcpy(bytes + 4 * i, &value, sizeof value);
    }
}

/* From the end, since the samples grow. */
static void widen_triples(uint8_t *bytes, size_t n)
{
    for (size_t i = n; i-- > 0;) {
        const float value = (float)(int32_t)(little_endian(bytes + 3 * i, 3) << 8) * 0x1p-31f;
        memcpy(bytes + 4 * i, &value, sizeof value);
    }
}

void encoding_decode(encoding e, void *data, size_t n)
{
    const size_t n_scalars = 2 * n;
    uint8_t *bytes = data;
    uint16_t *halves = data;
    if (e.big_endian != host_is_big_endian) {
        swap_bytes(data, n_scalars, scalars[e.scalar].size);
    }
    switch (e.scalar) {
    case SCALAR_F64:
        narrow_doubles(bytes, n_scalars);
        break;
    case SCALAR_I32:
    case SCALAR_U32:
        scale_words(bytes, n_scalars, e.scalar == SCALAR_U32 ? UINT32_C(1) << 31 : 0, 0x1p-31f);
        break;
    case SCALAR_I24_IN_32:
        scale_words(bytes, n_scalars, 0, 0x1p-23f);
        break;
    case SCALAR_I24:
        widen_triples(bytes, n_scalars);
        break;
    case SCALAR_U16:
        for (size_t i = 0; i < n_scalars; i++) {
            halves[i] ^= 0x8000;
        }
        break;
    case SCALAR_WAV_U8:
        for (size_t i = 0; i < n_scalars; i++) {
            bytes[i] ^= 0x80;
        }
        break;
    default:
        break;
    }
}
