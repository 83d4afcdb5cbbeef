/* Touchstone, as the IBIS Open Forum specifies its versions 1.1 and 2.1. */
#include "touchstone.h"

#include <ctype.h>
#include <fadescope/dsp.h>
#include <locale.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define BLANKS " \t\r\v\f"
#define LINE(p) ((unsigned long long)(p)->in->line_number)

typedef enum { FORM_MA, FORM_DB, FORM_RI } number_form;
typedef enum { MATRIX_FULL, MATRIX_LOWER, MATRIX_UPPER } matrix_form;

typedef struct {
    reader *reader;
    window *in;
    sweep *sweep;
    locale_t plain;
    double unit_hz;
    number_form form;
    char kind; /* S, Y, Z, H or G */
    bool has_options, is_version_2, in_data, in_information, ended;
    bool by_columns; /* two ports, as S11 S21 S12 S22 */
    matrix_form matrix;
    size_t n_ports, n_declared;
    size_t place[FADE_MAX_CHANNELS]; /* of each chosen parameter's first number in a row */
    size_t shortest_number;          /* of those that have ended a line */
    double *row;
    size_t n_held, row_size; /* in numbers; the size is 0 until the ports are known */
} parser;

enum { MAX_ROW = 1 + 2 * MAX_PORTS * MAX_PORTS };

uint32_t ports_in_name(const char *path)
{
    const char *dot = strrchr(path, '.');
    if (!dot || tolower((unsigned char)dot[1]) != 's' || !isdigit((unsigned char)dot[2])) {
        return 0;
    }
    char *end = NULL;
    const unsigned long count = strtoul(dot + 2, &end, 10);
    return strcasecmp(end, "p") == 0 && count <= UINT16_MAX ? (uint32_t)count : 0;
}

/* What follows the #. Returns the first word that is no option, or NULL. */
static const char *read_options(parser *p, char *text, size_t *n_words)
{
    static const char *const units[] = {"Hz", "kHz", "MHz", "GHz"}, *const forms[] = {"MA", "DB",
                                                                                      "RI"};
    char *rest = NULL;
    for (const char *word = strtok_r(text, BLANKS, &rest); word;
         word = strtok_r(NULL, BLANKS, &rest)) {
        const char first = (char)toupper((unsigned char)*word);
        const bool is_kind = !word[1] && strchr("SYZHG", first);
        bool known =
            is_kind || isdigit((unsigned char)word[first == 'R']) || strcasecmp(word, "R") == 0;
        p->kind = is_kind ? first : p->kind;
        for (size_t i = 0; i < FADE_COUNT(units); i++) {
            p->unit_hz = strcasecmp(word, units[i]) == 0 ? pow(1000, (double)i) : p->unit_hz;
            known = known || strcasecmp(word, units[i]) == 0;
        }
        for (size_t i = 0; i < FADE_COUNT(forms); i++) {
            p->form = strcasecmp(word, forms[i]) == 0 ? (number_form)i : p->form;
            known = known || strcasecmp(word, forms[i]) == 0;
        }
        if (!known) {
            return word;
        }
        *n_words += !isdigit((unsigned char)first);
    }
    return NULL;
}

bool is_touchstone(const uint8_t *head, size_t size, const char *path)
{
    char *text = malloc(size + 1), *rest = NULL, *line = NULL;
    if (text) {
        copy_plain_text(text, head, size);
        line = strtok_r(text, "\r\n", &rest);
    }
    for (; line; line = strtok_r(NULL, "\r\n", &rest)) {
        line[strcspn(line, "!")] = '\0';
        line += strspn(line, BLANKS);
        if (*line) {
            break;
        }
    }
    size_t n_words = 0;
    const bool found =
        line && (strncasecmp(line, "[Version]", 9) == 0 ||
                 (*line == '#' && !read_options(&(parser){0}, line + 1, &n_words) && n_words >= 2));
    free(text);
    return found || ports_in_name(path);
}

static bool is_keyword(const char *line, const char *keyword, const char **value)
{
    const size_t length = strlen(keyword);
    const bool is = strncasecmp(line, keyword, length) == 0;
    *value = is ? line + length + strspn(line + length, BLANKS) : "";
    return is;
}

static fade_status read_keyword(parser *p, const char *line, fade_error *err)
{
    const char *value = NULL;
    if (is_keyword(line, "[End]", &value) || is_keyword(line, "[Noise Data]", &value)) {
        p->ended = true;
    } else if (p->row_size) {
        return FADE_OK;
    } else if (is_keyword(line, "[Version]", &value)) {
        p->is_version_2 = true;
        p->in_data = false;
    } else if (is_keyword(line, "[Number of Ports]", &value)) {
        p->n_ports = strtoul(value, NULL, 10);
    } else if (is_keyword(line, "[Number of Frequencies]", &value)) {
        p->n_declared = strtoul(value, NULL, 10);
    } else if (is_keyword(line, "[Two-Port Data Order]", &value)) {
        p->by_columns = strncmp(value, "21", 2) == 0;
    } else if (is_keyword(line, "[Matrix Format]", &value)) {
        const int first = toupper((unsigned char)*value);
        p->matrix = first == 'L' ? MATRIX_LOWER : first == 'U' ? MATRIX_UPPER : MATRIX_FULL;
    } else if (is_keyword(line, "[Network Data]", &value)) {
        p->in_data = true;
    } else if (is_keyword(line, "[Begin Information]", &value)) {
        p->in_information = true;
    } else if (is_keyword(line, "[Mixed-Mode Order]", &value)) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it holds mixed-mode parameters; save single-ended ones");
    }
    return FADE_OK;
}

/* S21, or S12_3 where a port has two digits. Ports count from 0 here. */
static bool parse_parameter(const char *name, size_t *to, size_t *from)
{
    if (toupper((unsigned char)*name) != 'S' || !isdigit((unsigned char)name[1])) {
        return false;
    }
    char *end = NULL;
    const size_t first = strtoul(name + 1, &end, 10);
    const bool is_split = *end == '_' || *end == ',';
    *to = (is_split ? first : first / 10) - 1;
    *from = (is_split ? strtoul(end + 1, &end, 10) : first % 10) - 1;
    return !*end && (is_split || first < 100);
}

static size_t pair_number(const parser *p, size_t to, size_t from)
{
    const size_t n = p->n_ports, low = to < from ? to : from, high = to + from - low;
    if (p->matrix == MATRIX_FULL) {
        return n == 2 && p->by_columns ? from * n + to : to * n + from;
    }
    return p->matrix == MATRIX_LOWER ? high * (high + 1) / 2 + low
                                     : low * n - low * (low + 1) / 2 + high;
}

static fade_status lay_out_row(parser *p, fade_error *err)
{
    const fade_list *names = &p->reader->options.parameters;
    const size_t n = p->n_ports;
    if (p->kind != 'S') {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "it holds %c-parameters, and a channel needs S-parameters", p->kind);
    }
    if (n < 1 || n > MAX_PORTS || names->count > FADE_MAX_CHANNELS) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "it must have 1 to %d ports, given by its name, as in .s2p, or by "
                              "[Number of Ports]; at most %d parameters can be chosen",
                              MAX_PORTS, FADE_MAX_CHANNELS);
    }
    p->sweep->n_parameters = names->count ? names->count : 1;
    for (size_t i = 0; i < p->sweep->n_parameters; i++) {
        const char *name = names->count ? ((const char *const *)names->items)[i]
                           : n > 1      ? "S21"
                                        : "S11";
        size_t to = 0, from = 0;
        if (!parse_parameter(name, &to, &from) || to >= n || from >= n) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "it has %zu ports, and no parameter '%s'; write it as S21, or as "
                                  "S12_1 from ten ports up",
                                  n, name);
        }
        p->place[i] = 1 + 2 * pair_number(p, to, from);
    }
    p->row_size = 1 + (p->matrix == MATRIX_FULL ? 2 * n * n : n * (n + 1));
    return FADE_OK;
}

static fade_status add_point(parser *p, fade_error *err)
{
    sweep *s = p->sweep;
    const double hz = p->row[0] * p->unit_hz;
    p->n_held = 0;
    if (!(hz >= 0 && hz <= 1e13) || (s->n_points && hz < s->freqs_hz[s->n_points - 1])) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "line %llu: the frequency %g Hz goes back, or is impossible", LINE(p),
                              hz);
    }
    /* The segments of a sweep may share their end points. */
    if (s->n_points && hz == s->freqs_hz[s->n_points - 1]) {
        skip_empty(p->reader);
        return FADE_OK;
    }
    if (s->n_points == MAX_POINTS ||
        (s->n_points + 1) * s->n_parameters > FADE_MAX_SNAPSHOT_VALUES) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it has over 2^20 points, or 2^24 chosen values");
    }
    if (s->n_points == s->capacity) {
        s->capacity = 2 * s->capacity + 256;
        double *freqs_hz = realloc(s->freqs_hz, s->capacity * sizeof *freqs_hz);
        s->freqs_hz = freqs_hz ? freqs_hz : s->freqs_hz;
        fade_cf *values = realloc(s->values, s->capacity * s->n_parameters * sizeof *values);
        s->values = values ? values : s->values;
        if (!freqs_hz || !values) {
            return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
        }
    }
    for (size_t i = 0; i < s->n_parameters; i++) {
        const double *pair = p->row + p->place[i];
        const double size = p->form == FORM_DB ? pow(10, pair[0] / 20) : pair[0];
        if (!(fabs(size) < 1e12 && fabs(pair[1]) < 1e12)) {
            skip_damaged(p->reader, "line %llu has a value that is not finite", LINE(p));
            return FADE_OK;
        }
        s->values[s->n_points * s->n_parameters + i] = p->form == FORM_RI
                                                           ? CMPLXF((float)pair[0], (float)pair[1])
                                                           : (float)size * fade_turn(pair[1] / 360);
    }
    s->freqs_hz[s->n_points++] = hz;
    return FADE_OK;
}

/* Puts a line's numbers after those held. Returns their count, or 0 if it has anything else. */
static size_t read_numbers(parser *p, char *line)
{
    /* Analysers with a European setting write decimal commas; some programs separate with them. */
    const bool commas_are_decimal = !strchr(line, '.');
    for (char *at = strpbrk(line, ",;"); at; at = strpbrk(at + 1, ",;")) {
        *at = *at == ',' && commas_are_decimal && isdigit((unsigned char)at[1]) ? '.' : ' ';
    }
    size_t count = 0;
    for (char *end = NULL; *line; line = end + strspn(end, BLANKS)) {
        if (p->n_held + count == MAX_ROW) {
            return 0;
        }
        p->row[p->n_held + count++] = strtod_l(line, &end, p->plain);
        if (end == line || (*end && !strchr(BLANKS, *end))) {
            return 0;
        }
    }
    return count;
}

/* Without a name or keyword to say, the first row gives the ports. */
static fade_status count_ports(parser *p, fade_error *err)
{
    p->n_ports = (size_t)lround(sqrt((double)p->n_held / 2));
    p->n_ports = 1 + 2 * p->n_ports * p->n_ports == p->n_held ? p->n_ports : 0;
    const fade_status status = lay_out_row(p, err);
    return status == FADE_OK ? add_point(p, err) : status;
}

static fade_status read_data(parser *p, char *line, fade_error *err)
{
    enum { NOISE_NUMBERS = 5 };
    fade_status status = !p->row_size && p->n_ports ? lay_out_row(p, err) : FADE_OK;
    const size_t before = p->n_held, count = status == FADE_OK ? read_numbers(p, line) : 0;
    /* In version 1 a row starts on a new line, the only one with an odd count. */
    if (status == FADE_OK && before && count % 2 && !p->is_version_2) {
        status = p->row_size ? FADE_OK : count_ports(p, err);
        if (p->n_held && status == FADE_OK) {
            skip_damaged(p->reader, "the row before line %llu lacks numbers", LINE(p));
        }
        memmove(p->row, p->row + before, count * sizeof *p->row);
        p->n_held = 0;
    }
    if (status != FADE_OK) {
        return status;
    }
    const sweep *s = p->sweep;
    if (p->n_ports == 2 && !p->is_version_2 && count == NOISE_NUMBERS && s->n_points &&
        p->row[0] * p->unit_hz <= s->freqs_hz[s->n_points - 1]) {
        p->ended = true;
        return FADE_OK;
    }
    const bool starts_amiss = p->n_held == 0 && count % 2 == 0 && !p->is_version_2;
    if (count == 0 || starts_amiss || (p->row_size && p->n_held + count > p->row_size)) {
        /* In version 2 nothing shows where the next row starts, unless each is a line. */
        if (p->is_version_2 && (p->n_ports > 2 || p->n_held)) {
            return fade_error_set(err, FADE_ERR_FORMAT, "line %llu does not fit its row", LINE(p));
        }
        p->n_held = 0;
        skip_damaged(p->reader, "line %llu is not the numbers of a row", LINE(p));
        return FADE_OK;
    }
    p->n_held += count;
    return p->n_held == p->row_size ? add_point(p, err) : FADE_OK;
}

static fade_status read_line(parser *p, char *line, fade_error *err)
{
    const char *value = NULL;
    line[strcspn(line, "!\x1a")] = '\0'; /* the second ends a file from DOS */
    line += strspn(line, BLANKS);
    if (p->in_information) {
        p->in_information = !is_keyword(line, "[End Information]", &value);
    } else if (*line == '[') {
        return read_keyword(p, line, err);
    } else if (*line == '#' && !p->has_options) {
        size_t n_words = 0;
        const char *unknown = read_options(p, line + 1, &n_words);
        p->has_options = true;
        if (unknown) {
            return fade_error_set(err, FADE_ERR_FORMAT,
                                  "line %llu: '%.20s' is no option, as in '# GHz S RI R 50'",
                                  LINE(p), unknown);
        }
    } else if (*line && *line != '#' && p->in_data) {
        if (!p->has_options && isdigit((unsigned char)*line)) {
            return fade_error_set(err, FADE_ERR_FORMAT,
                                  "line %llu has data before a line such as '# GHz S RI R 50'",
                                  LINE(p));
        }
        return p->has_options ? read_data(p, line, err) : FADE_OK;
    }
    return FADE_OK;
}

/* A last line without its end may have lost digits, and still look like numbers. It is trusted
 * unless its last is shorter than that of every line before. */
static bool is_cut_short(parser *p, const char *line, bool whole)
{
    const char *last = line + strlen(line);
    while (last > line && !strchr(BLANKS ";", last[-1])) {
        last--;
    }
    const size_t length = strlen(last + (*last == '-'));
    if (length == 0 || !p->row_size || strpbrk(line, "![#")) {
        return false;
    }
    const bool is_shorter = length < p->shortest_number;
    p->shortest_number = is_shorter || !p->shortest_number ? length : p->shortest_number;
    return is_shorter && !whole;
}

static fade_status read_lines(parser *p, fade_error *err)
{
    fade_status status = FADE_OK;
    while (status <= FADE_AGAIN && !p->ended) {
        char *line = NULL;
        bool whole = false;
        status = window_line(p->in, &line, &whole, err);
        if (status == FADE_OK && is_cut_short(p, line, whole)) {
            p->reader->counts.truncated = true;
        } else if (status == FADE_OK) {
            status = read_line(p, line, err);
        }
    }
    if (status <= FADE_END && p->n_held && !p->row_size) {
        status = count_ports(p, err);
    }
    if (status > FADE_END) {
        return status;
    }
    const reader *r = p->reader;
    if (p->sweep->n_points == 0) {
        return fade_error_set(err, FADE_ERR_FORMAT, "it holds no whole row%s%s",
                              r->counts.damaged ? ": " : "", r->first_fault);
    }
    p->reader->counts.truncated |=
        p->n_held > 0 || (!p->ended && p->sweep->n_points < p->n_declared);
    return FADE_OK;
}

fade_status read_sweep(reader *r, window *in, const char *path, sweep *s, fade_error *err)
{
    parser p = {.reader = r,
                .in = in,
                .sweep = s,
                .plain = newlocale(LC_ALL_MASK, "C", (locale_t)0),
                .unit_hz = 1e9,
                .kind = 'S',
                .in_data = true,
                .by_columns = true,
                .n_ports = ports_in_name(path),
                .row = malloc(MAX_ROW * sizeof(double))};
    s->n_points = 0;
    const fade_status status = p.plain && p.row
                                   ? read_lines(&p, err)
                                   : fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    free(p.row);
    if (p.plain) {
        freelocale(p.plain);
    }
    return status;
}

void sweep_free(sweep *s)
{
    free(s->freqs_hz);
    free(s->values);
    *s = (sweep){0};
}
