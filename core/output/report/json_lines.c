#include "json_lines.h"

#include <fadescope/text.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

/* A result with all the paths and antennas that there can be takes a tenth of this. */
enum { MAX_LINE_BYTES = 1 << 20 };
/* So many lines in a row without JSON mean that it is another kind of file. */
enum { MAX_STRAY_LINES = 1000 };
enum { SNIFFED_BYTES = 4096 };

/* Every key that matters is ASCII, so a line's end can be found before the line is decoded. */
typedef struct {
    FILE *file;
    bool (*stop)(void);
    size_t width; /* of a code unit: 1 for UTF-8, 2 for UTF-16, 4 for UTF-32 */
    bool is_big_endian;
    uint8_t ahead[4];
    size_t n_ahead, n_used;
    uint8_t *line; /* starts with a space, which tells the decoder the encoding */
    size_t size;
    uint64_t number;
    uint32_t last_end;
    bool is_whole; /* the line had its ending */
} line_reader;

bool is_json_lines(const char *path)
{
    const char *ending = strrchr(path, '.');
    if (ending && (strcasecmp(ending, ".jsonl") == 0 || strcasecmp(ending, ".ndjson") == 0)) {
        return true;
    }
    struct stat info;
    FILE *file = stat(path, &info) == 0 && S_ISREG(info.st_mode) ? fopen(path, "rbe") : NULL;
    char start[SNIFFED_BYTES] = "";
    for (size_t i = 0, used = 0; file && i + 1 < sizeof start; i++) {
        const int c = getc(file);
        if (c == EOF) {
            break;
        }
        if (c && c != ' ') {
            start[used++] = (char)c;
        }
    }
    if (file) {
        fclose(file);
    }
    return !strstr(start, "\"core:") &&
           (strstr(start, "\"estimator\":") || strstr(start, "\"event\":"));
}

static int next_byte(line_reader *r)
{
    return r->n_used < r->n_ahead ? r->ahead[r->n_used++] : getc_unlocked(r->file);
}

/* From a byte-order mark, or from the zeros of the first ASCII character. */
static void find_encoding(line_reader *r)
{
    const uint8_t *b = r->ahead;
    r->n_ahead = fread(r->ahead, 1, sizeof r->ahead, r->file);
    const bool little = (b[0] == 0xff && b[1] == 0xfe) || (b[0] && !b[1]);
    r->is_big_endian = (b[0] == 0xfe && b[1] == 0xff) || !b[0];
    r->width = r->n_ahead < 4 || !(little || r->is_big_endian) ? 1
               : (little ? b[2] || b[3] : b[0] || b[1])        ? 2
                                                               : 4;
}

static void append_unit(line_reader *r, uint32_t unit)
{
    for (size_t i = 0; i < r->width; i++) {
        r->line[r->size++] = (uint8_t)(unit >> 8 * i);
    }
}

/* FADE_END after the last line. */
static fade_status next_line(line_reader *r, fade_error *err)
{
    r->size = 0;
    r->number++;
    append_unit(r, ' ');
    append_unit(r, ' ');
    for (size_t count = 0; count < MAX_LINE_BYTES / r->width - 2; count++) {
        uint32_t unit = 0;
        for (size_t i = 0; i < r->width; i++) {
            const int byte = next_byte(r);
            if (byte == EOF) {
                r->is_whole = false;
                return ferror(r->file) ? fade_error_set(err, FADE_ERR_IO, "%s", strerror(errno))
                       : count         ? FADE_OK
                                       : FADE_END;
            }
            unit |= (uint32_t)byte << 8 * (r->is_big_endian ? r->width - 1 - i : i);
        }
        const bool ends_pair = unit == '\n' && r->last_end == '\r';
        r->last_end = unit;
        if ((unit == '\n' || unit == '\r') && !ends_pair) {
            r->is_whole = true;
            return FADE_OK;
        }
        append_unit(r, unit < ' ' ? ' ' : unit);
    }
    return fade_error_set(err, FADE_ERR_FORMAT, "line %llu is longer than %d bytes",
                          (unsigned long long)r->number, MAX_LINE_BYTES);
}

typedef struct {
    uint64_t n_damaged, first_damaged, n_strays_in_a_row;
    fade_error first_cause;
} damage;

/* Python writes these words for unknown numbers. An empty list is JSON, is as unknown as null, and
 * fits in their place. */
static void replace_non_numbers(char *text)
{
    static const char *const words[] = {"NaN", "Infinity", "-Infinity"};
    bool in_string = false;
    for (char *c = text; *c; c++) {
        for (size_t i = 0; !in_string && i < FADE_COUNT(words); i++) {
            if (strncmp(c, words[i], strlen(words[i])) == 0) {
                memset(c, ' ', strlen(words[i]));
                c[0] = '[';
                c[1] = ']';
            }
        }
        in_string = in_string != (*c == '"');
        c += in_string && c[0] == '\\' && c[1];
    }
}

/* A figure in quotes would pass for unknown. Figures are the keys that end in a unit. */
static const char *quoted_figure(json_t *line)
{
    static const char *const units[] = {"_s", "_hz", "_db", "_dbfs", "_deg"};
    const char *key = NULL;
    const json_t *value = NULL;
    json_object_foreach (line, key, value) {
        const char *unit = json_string_length(value) ? strrchr(key, '_') : NULL;
        for (size_t i = 0; unit && i < FADE_COUNT(units); i++) {
            if (strcmp(unit, units[i]) == 0) {
                return key;
            }
        }
    }
    return NULL;
}

/* NULL, with the cause, unless the text is one object. */
static json_t *parse_line(char *text, fade_error *cause)
{
    json_error_t error = {0};
    if (*text != '{') {
        fade_error_set(cause, FADE_ERR_FORMAT,
                       "is not one JSON object; `jq -c` puts each on a line");
        return NULL;
    }
    replace_non_numbers(text);
    json_t *line = json_loads(text, 0, &error);
    const char *quoted = json_object_get(line, "estimator") ? quoted_figure(line) : NULL;
    if (quoted) {
        fade_error_set(cause, FADE_ERR_FORMAT, "has %.64s as text, and not as a number", quoted);
        json_decref(line);
        return NULL;
    }
    if (!line) {
        fade_error_set(cause, FADE_ERR_FORMAT, "is not one whole JSON object (%s)", error.text);
    }
    return line;
}

/* Standard error may have been sent to the same file, so a line without a brace is passed over. */
static fade_status take_line(report_input *in, const line_reader *r, damage *d, const fade_log *log,
                             fade_error *err)
{
    size_t length = 0;
    char *text = fade_text_to_utf8(r->line, r->size, FADE_CODE_PAGE_UNKNOWN, &length);
    if (!text) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for a line");
    }
    fade_error cause = {0};
    char *start = text + strspn(text, " \xef\xbb\xbf");
    json_t *line = parse_line(start, &cause);
    const bool is_damaged = !line && (*start == '{' || strstr(start, "\":"));
    d->n_strays_in_a_row = line ? 0 : d->n_strays_in_a_row + (*start != '\0');
    free(text);
    if (is_damaged && !r->is_whole && in->first) {
        fade_warn(log, "%s: its last line is cut short, and was left out", in->path);
    } else if (is_damaged) {
        d->first_cause = d->n_damaged ? d->first_cause : cause;
        d->first_damaged = d->n_damaged++ ? d->first_damaged : r->number;
    }
    const bool is_result = *json_text_at(line, "estimator") && !*json_text_at(line, "event");
    const bool added = !is_result || input_add_line(in, line, 0, err);
    json_decref(line);
    if (d->n_strays_in_a_row > MAX_STRAY_LINES) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "%d lines in a row, up to line %llu, are not JSON objects",
                              MAX_STRAY_LINES, (unsigned long long)r->number);
    }
    return added ? FADE_OK : err->code;
}

static fade_status read_lines(report_input *in, line_reader *r, const fade_log *log,
                              fade_error *err)
{
    damage d = {0};
    fade_status status = FADE_OK;
    find_encoding(r);
    while (status == FADE_OK && (status = next_line(r, err)) == FADE_OK) {
        status = r->stop && r->stop() ? fade_error_set(err, FADE_ERR_IO, "interrupted")
                                      : take_line(in, r, &d, log, err);
    }
    if (status != FADE_END) {
        return status;
    }
    if (d.n_damaged) {
        return fade_error_set(err, FADE_ERR_FORMAT, "line %llu %s. Lines left out: %llu",
                              (unsigned long long)d.first_damaged, d.first_cause.message,
                              (unsigned long long)d.n_damaged);
    }
    return in->first ? FADE_OK
                     : fade_error_set(err, FADE_ERR_FORMAT, "it has no line with an `estimator`");
}

bool read_json_lines(report_input *in, const fade_log *log, bool (*stop)(void))
{
    fade_error err = {0};
    line_reader r = {.stop = stop, .line = malloc(MAX_LINE_BYTES)};
    r.file = r.line ? fopen(in->path, "rbe") : NULL;
    const fade_status status =
        r.file ? read_lines(in, &r, log, &err)
               : fade_error_set(&err, FADE_ERR_IO, "cannot read it: %s", strerror(errno));
    if (r.file) {
        fclose(r.file);
    }
    free(r.line);
    return input_finish(in, NULL, status == FADE_OK ? NULL : err.message);
}
