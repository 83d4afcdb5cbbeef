/* Samples as bladeRF-cli writes them in text: a line for each instant, with I and Q of each
 * channel. */
#include "raw.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_COLUMNS = 2 * FADE_MAX_CHANNELS, MAX_LINE = 8192, TEXT_BYTES = 64 * 1024 };

typedef struct {
    input base;
    input *text;
    size_t n_columns; /* of the first line */
    uint64_t line_number;
    char buffer[TEXT_BYTES + 1];
    size_t start, end; /* of the text not yet parsed */
    bool at_end;
    uint8_t samples[2 * MAX_COLUMNS]; /* of one line */
    size_t n_bytes, n_taken;
} csv;

/* Sets *is_whole unless the file ends inside the line. */
static fade_status next_line(csv *c, char **line, bool *is_whole, fade_error *err)
{
    if (!c->at_end && c->end - c->start < MAX_LINE) {
        size_t got = 0;
        memmove(c->buffer, c->buffer + c->start, c->end - c->start);
        c->end -= c->start;
        c->start = 0;
        const fade_status status =
            input_read(c->text, c->buffer + c->end, TEXT_BYTES - c->end, &got, err);
        if (status > FADE_END) {
            return status;
        }
        c->end += got;
        c->at_end = status == FADE_END;
    }
    if (c->start >= c->end) {
        return FADE_END;
    }
    *line = c->buffer + c->start;
    const char *newline = memchr(*line, '\n', c->end - c->start);
    const size_t length = newline ? (size_t)(newline - *line) : c->end - c->start;
    c->line_number++;
    if (length >= MAX_LINE || memchr(*line, '\0', length)) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "line %ju is not plain text of under %d bytes; save it as ASCII or "
                              "UTF-8",
                              (uintmax_t)c->line_number, MAX_LINE);
    }
    (*line)[length] = '\0';
    *line += c->line_number == 1 && strncmp(*line, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
    c->start += length + (newline != NULL);
    *is_whole = newline != NULL;
    return FADE_OK;
}

static fade_status parse_line(csv *c, const char *line, bool is_whole, fade_error *err)
{
    static const char separators[] = " \t\r,;\"";
    c->n_bytes = c->n_taken = 0;
    for (line += strspn(line, separators); *line; line += strspn(line, separators)) {
        char *end = NULL;
        const long value = strtol(line, &end, 10);
        if (!is_whole && strcmp(line, "-") == 0) {
            break;
        }
        if (end == line || !strchr(separators, *end) || value < INT16_MIN || value > INT16_MAX ||
            c->n_bytes == sizeof c->samples) {
            return fade_error_set(err, FADE_ERR_FORMAT,
                                  "line %ju has \"%.20s\"; it must hold up to %d whole numbers of "
                                  "16 bits",
                                  (uintmax_t)c->line_number, line, MAX_COLUMNS);
        }
        c->samples[c->n_bytes++] = (uint8_t)value;
        c->samples[c->n_bytes++] = (uint8_t)((uint16_t)value >> 8);
        line = end;
    }
    const size_t n = c->n_bytes / 2;
    c->n_columns = c->n_columns ? c->n_columns : n;
    /* A short last line is passed on, for the reader to report as a truncation. */
    if (n > c->n_columns || (n > 0 && n < c->n_columns && is_whole)) {
        return fade_error_set(err, FADE_ERR_FORMAT, "line %ju has %zu numbers; the first has %zu",
                              (uintmax_t)c->line_number, n, c->n_columns);
    }
    return FADE_OK;
}

static fade_status fill_samples(csv *c, fade_error *err)
{
    fade_status status = FADE_OK;
    while (status == FADE_OK && c->n_taken == c->n_bytes) {
        char *line = NULL;
        bool is_whole = false;
        status = next_line(c, &line, &is_whole, err);
        if (status == FADE_OK && line) {
            status = parse_line(c, line, is_whole, err);
        }
    }
    return status;
}

static fade_status read_csv(input *in, void *bytes, size_t size, size_t *got, fade_error *err)
{
    csv *c = (csv *)in;
    const fade_status status = fill_samples(c, err);
    if (status == FADE_OK) {
        *got = size < c->n_bytes - c->n_taken ? size : c->n_bytes - c->n_taken;
        memcpy(bytes, c->samples + c->n_taken, *got);
        c->n_taken += *got;
    }
    return status;
}

static fade_status restart_csv(input *in, fade_error *err)
{
    csv *c = (csv *)in;
    c->start = c->end = c->n_bytes = c->n_taken = 0;
    c->line_number = 0;
    c->at_end = false;
    return input_seek(c->text, 0, err);
}

static void close_csv(input *in)
{
    input_close(((csv *)in)->text);
    free(in);
}

/* Reads on from the first line to the last, so that the recording has a length. A bad line counts
 * as one more, and gives its error when it is played. */
static uint64_t measure(csv *c)
{
    uint64_t n_bytes = 0;
    fade_status status = FADE_OK;
    while (status == FADE_OK) {
        n_bytes += c->n_bytes;
        c->n_taken = c->n_bytes;
        status = fill_samples(c, NULL);
    }
    return status == FADE_END ? n_bytes : n_bytes + 2 * c->n_columns;
}

input *csv_open(input *text, uint32_t *n_channels, fade_error *err)
{
    csv *c = calloc(1, sizeof *c);
    if (!c) {
        input_close(text);
        out_of_memory(err);
        return NULL;
    }
    c->text = text;
    c->base =
        (input){.read = read_csv, .restart = restart_csv, .close = close_csv, .size = SIZE_UNKNOWN};
    fade_status status = restart_csv(&c->base, err);
    if (status == FADE_OK) {
        status = fill_samples(c, err);
    }
    if (status == FADE_END) {
        status = fade_error_set(err, FADE_ERR_FORMAT, "it holds no samples");
    } else if (status == FADE_OK && c->n_columns % 2) {
        status = fade_error_set(err, FADE_ERR_FORMAT,
                                "its number of columns is %zu; I and Q need two per antenna",
                                c->n_columns);
    }
    if (status == FADE_OK) {
        c->base.size = measure(c);
        status = restart_csv(&c->base, err);
    }
    if (status != FADE_OK) {
        close_csv(&c->base);
        return NULL;
    }
    *n_channels = (uint32_t)(c->n_columns / 2);
    return &c->base;
}
