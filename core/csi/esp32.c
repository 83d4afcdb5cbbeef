/* The lines that ESP32-CSI-Tool and esp-csi print. Programs differ in the columns before the
 * sender and after the time, so columns are counted from the sender. */
#include "reader.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MARK "CSI_DATA"
#define SEPARATORS ",;\t|"
#define PADDING " \"'"

enum {
    /* After the sender. */
    RSSI = 0,
    SIGNAL_MODE = 2,
    WIDE = 4,
    STBC = 8,
    CHANNEL = 13,
    SECONDARY = 14,
    TIME = 15,
    N_COLUMNS = 16,
    SECONDARY_ABOVE = 1,
    SECONDARY_BELOW = 2,
    LEGACY_NUMBERS = 128,
    WIDE_NUMBERS = 256,
    MAX_NUMBERS = 612, /* all three training fields at 40 MHz */
};

typedef struct {
    uint8_t sender[MAC_BYTES];
    int64_t columns[N_COLUMNS];
    size_t n_numbers;
    int8_t numbers[MAX_NUMBERS];
} fields;

static bool recognise(const uint8_t *head, size_t size, const char *path)
{
    (void)path;
    char *text = malloc(size + 1);
    if (text) {
        copy_plain_text(text, head, size);
    }
    const bool found = text && strstr(text, MARK);
    free(text);
    return found;
}

static bool take_sender(const char *text, uint8_t sender[MAC_BYTES])
{
    for (size_t i = 0; i < MAC_BYTES; i++, text += 3) {
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1]) ||
            (i + 1 < MAC_BYTES && text[2] != ':')) {
            return false;
        }
        sender[i] = (uint8_t)strtoul((const char[]){text[0], text[1], '\0'}, NULL, 16);
    }
    return true;
}

/* Returns what follows the number, or NULL if there is none. */
static const char *take_integer(const char *text, int64_t *value)
{
    enum { MAX_DIGITS = 18 };
    const bool negative = *text == '-';
    const char *first = text + negative;
    *value = 0;
    for (text = first; *text >= '0' && *text <= '9' && text - first < MAX_DIGITS; text++) {
        *value = 10 * *value + (*text - '0');
    }
    *value = negative ? -*value : *value;
    return text > first ? text : NULL;
}

/* The start of the next column; NULL at the list, or at the end. */
static const char *next_column(const char *text)
{
    text += strcspn(text, SEPARATORS "[");
    return *text && *text != '[' ? text + 1 + strspn(text + 1, PADDING) : NULL;
}

static bool take_list(const char *text, fields *f)
{
    for (f->n_numbers = 0;; f->n_numbers++) {
        while (*text == ' ' || *text == ',' || *text == ';' || *text == '\t' || *text == '"') {
            text++;
        }
        if (*text == ']') {
            return true;
        }
        int64_t value = 0;
        text = take_integer(text, &value);
        if (!text || *text == '-' || value < INT8_MIN || value > INT8_MAX ||
            f->n_numbers == MAX_NUMBERS) {
            return false;
        }
        f->numbers[f->n_numbers] = (int8_t)value;
    }
}

/* Returns what is wrong with the line, or NULL. */
static const char *parse(const char *text, fields *f)
{
    while (*text && !take_sender(text, f->sender)) {
        text++;
    }
    if (!*text) {
        return "no sender";
    }
    for (size_t i = 0; i < N_COLUMNS; i++) {
        text = next_column(text);
        const char *end = text ? take_integer(text, &f->columns[i]) : NULL;
        /* A data frame that met a gap writes whole numbers as 11.0. */
        end = end && *end == '.' ? end + 1 + strspn(end + 1, "0") : end;
        if (!end || !*end || !strchr(SEPARATORS PADDING, *end)) {
            return "other columns than the whole numbers that the ESP32, S2, S3 and C3 print";
        }
    }
    const int64_t *c = f->columns;
    if (c[WIDE] < 0 || c[WIDE] > 1 || c[CHANNEL] < 1 || c[CHANNEL] > 14 || c[SECONDARY] < 0 ||
        c[SECONDARY] > SECONDARY_BELOW) {
        return "an impossible channel";
    }
    text = strchr(text, '[');
    if (!text || !take_list(text + 1, f)) {
        return "no whole list of 8-bit numbers";
    }
    /* The lengths that the training fields can add up to, from ESP-IDF's Wi-Fi guide. */
    static const size_t lengths[] = {128, 256, 376, 380, 384, 612};
    for (size_t i = 0; i < FADE_COUNT(lengths); i++) {
        if (f->n_numbers == lengths[i]) {
            return NULL;
        }
    }
    return "a list of a length that no packet gives";
}

static void fill(packet *p, const fields *f)
{
    const int64_t *c = f->columns;
    /* The legacy field may have been turned off, and then the wide one comes first. */
    const bool wide =
        c[WIDE] && c[SIGNAL_MODE] && c[SECONDARY] && !c[STBC] &&
        (f->n_numbers == WIDE_NUMBERS || f->n_numbers == LEGACY_NUMBERS + WIDE_NUMBERS);
    const int8_t *pairs = f->numbers + (wide ? f->n_numbers - WIDE_NUMBERS : 0);
    const bool in_fft_order = wide || !c[SECONDARY];
    packet_start(p, CARD_ESP32, 1, 1);
    packet_set_bins(p, (wide ? WIDE_NUMBERS : LEGACY_NUMBERS) / 2);
    for (size_t k = 0; k < p->n_tones; k++) {
        const int8_t *pair = pairs + 2 * (in_fft_order ? k ^ p->n_tones / 2 : k);
        p->values[k] = CMPLXF((float)pair[1], (float)pair[0]);
    }
    p->plan = wide ? (tone_plan){PHY_HT, 40} : (tone_plan){PHY_LEGACY, 20};
    p->first_tone_is_junk = in_fft_order;
    p->carrier_hz =
        wifi_channel_hz((uint32_t)c[CHANNEL]) + (!wide                             ? 0
                                                 : c[SECONDARY] == SECONDARY_ABOVE ? 10e6
                                                                                   : -10e6);
    p->clock_us = (uint64_t)c[TIME];
    p->rssi_dbm = (double)c[RSSI];
    packet_set_sender(p, f->sender);
}

static bool repeats(const fields *a, const fields *b)
{
    return a->columns[TIME] == b->columns[TIME] && a->n_numbers == b->n_numbers &&
           memcmp(a->numbers, b->numbers, a->n_numbers) == 0;
}

static fade_status read_line(reader *r, fade_error *err)
{
    char *line = NULL;
    bool whole = false;
    const fade_status status = window_line(&r->in, &line, &whole, err);
    if (status != FADE_OK) {
        return status;
    }
    /* The board's own messages and the header share the port. A long list whose mark was lost is
     * neither. */
    const char *mark = strstr(line, MARK), *list = strrchr(line, '[');
    if (!mark && list && strspn(list + 1, "0123456789-, ") >= (size_t)2 * LEGACY_NUMBERS) {
        mark = line;
    }
    if (!mark || strstr(line, "rssi")) {
        return FADE_AGAIN;
    }
    /* A line that lost its end runs into the next, which is whole. */
    for (const char *later; (later = strstr(mark + 1, MARK)); mark = later) {
        skip_damaged(r, "line %llu has lost its end", (unsigned long long)r->in.line_number);
    }
    fields now, *last = r->own;
    const char *fault = parse(mark, &now);
    if (fault && !whole && !strchr(mark, ']')) {
        r->counts.truncated = true;
        return FADE_AGAIN;
    }
    if (fault) {
        return skip_damaged(r, "line %llu has %s", (unsigned long long)r->in.line_number, fault);
    }
    if (!r->options.unmended && repeats(&now, last)) {
        return skip_empty(r);
    }
    *last = now;
    fill(r->packet, &now);
    return publish_packet(r);
}

const csi_format esp32_format = {
    .name = "esp32", .recognise = recognise, .own_size = sizeof(fields), .read = read_line};
