/* The names that --format takes. */
#include "raw.h"

#include <strings.h>

typedef struct {
    const char *name;
    scalar scalar;
    double full_scale;
    const char *rate_hint; /* NULL for a mere spelling of a datatype */
} named_format;

static const named_format formats[] = {
    {"rtl_sdr", SCALAR_U8, 0, "; rtl_sdr uses 2.048e6 unless told otherwise"},
    {"hackrf", SCALAR_I8, 0, "; hackrf_transfer uses 10e6 unless told otherwise"},
    {"hackrf_transfer", SCALAR_I8, 0, "; hackrf_transfer uses 10e6 unless told otherwise"},
    {"uhd", SCALAR_I16, 0, ""},
    {"bladerf", SCALAR_I16, 2048, ""},
    {"gqrx", SCALAR_F32, 0, ""},
    {"gnuradio", SCALAR_F32, 0, ""},
    {"rtl_433", SCALAR_U8, 0, "; rtl_433 uses 250e3 unless told otherwise"},
    {"portapack", SCALAR_I16, 0, "; a PortaPack writes it into a .TXT of the same name"},
    {"kraken", SCALAR_F32, 0, ""},
    /* As UHD, SoapySDR and GNU Radio spell datatypes. */
    {"sc8", SCALAR_I8, 0, NULL},
    {"cs8", SCALAR_I8, 0, NULL},
    {"sc16", SCALAR_I16, 0, NULL},
    {"cs16", SCALAR_I16, 0, NULL},
    {"fc32", SCALAR_F32, 0, NULL},
    {"cfile", SCALAR_F32, 0, NULL},
    {"fc64", SCALAR_F64, 0, NULL},
    {"cs32", SCALAR_I32, 0, NULL},
    /* The endings of Universal Radio Hacker, which counts the bits of I and Q together. */
    {"complex", SCALAR_F32, 0, NULL},
    {"complex16u", SCALAR_U8, 0, NULL},
    {"complex16s", SCALAR_I8, 0, NULL},
    {"complex32u", SCALAR_U16, 0, NULL},
    {"complex32s", SCALAR_I16, 0, NULL},
    /* Those of a PortaPack. */
    {"c16", SCALAR_I16, 0, NULL},
    {"c8", SCALAR_I8, 0, NULL},
};

#define FORMAT_CHOICES                                                                             \
    "rtl_sdr, hackrf, uhd, bladerf, gqrx, gnuradio, or a SigMF datatype such as cf32_le, "         \
    "ci16_le, ci8 or cu8"

/* Letter case, hyphens and underscores do not matter. */
static bool same_name(const char *a, const char *b)
{
    for (;; a++, b++) {
        a += *a == '_' || *a == '-';
        b += *b == '_' || *b == '-';
        if (!*a || strncasecmp(a, b, 1) != 0) {
            return !*a && !*b;
        }
    }
}

static const named_format *find(const char *name)
{
    for (size_t i = 0; name && i < FADE_COUNT(formats); i++) {
        if (same_name(name, formats[i].name)) {
            return &formats[i];
        }
    }
    return NULL;
}

fade_status format_parse(const char *format, encoding *out, bool *is_tool, fade_error *err)
{
    const named_format *named = find(format);
    *is_tool = named && named->rate_hint;
    if (named) {
        *out = (encoding){.scalar = named->scalar, .full_scale = named->full_scale};
        return FADE_OK;
    }
    bool has_order = false, is_real = false;
    if (encoding_parse(format, out, &has_order, &is_real, NULL) != FADE_OK || is_real) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              ASK_FORMAT " is \"%.40s\"; it must be " FORMAT_CHOICES, format);
    }
    return FADE_OK;
}

fade_status format_apply(const fade_recording *r, track *t, const char *format, fade_error *err)
{
    if (!format) {
        return t->encoding.scalar != SCALAR_UNKNOWN
                   ? FADE_OK
                   : fade_error_set(err, FADE_ERR_RANGE,
                                    "it does not say how its samples are stored; give " ASK_FORMAT
                                    ": " FORMAT_CHOICES ". A raw file also needs " ASK_RATE
                                    ", and takes " ASK_CARRIER " and " ASK_CHANNELS);
    }
    encoding given = {0};
    bool is_tool = false;
    if (format_parse(format, &given, &is_tool, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    const encoding own = t->encoding;
    if (given.scalar == own.scalar && given.big_endian == own.big_endian) {
        given.full_scale = given.full_scale > 0 ? given.full_scale : own.full_scale;
    } else if (own.scalar != SCALAR_UNKNOWN && t == r->tracks) {
        fade_warn(&r->log, "%s gives another datatype, but " ASK_FORMAT " is %s; using the latter",
                  r->name, format);
    }
    t->encoding = given;
    return FADE_OK;
}

const char *format_rate_hint(const char *format)
{
    const named_format *named = find(format);
    return named && named->rate_hint ? named->rate_hint : "";
}
