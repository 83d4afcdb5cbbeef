#include "metadata.h"

#include "text.h"

#include <fadescope/text.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Jansson needs a hundred times a value's size in memory, so count before it starts. */
static fade_status check_limits(const char *text, size_t size, fade_error *err)
{
    size_t n_values = 0;
    int64_t depth = 0;
    bool quoted = false;
    for (size_t i = 0; i < size; i++) {
        const char c = text[i];
        if (quoted || c == '"') {
            quoted ^= c == '"';
            i += c == '\\';
            continue;
        }
        depth += (c == '[' || c == '{') - (c == ']' || c == '}');
        n_values += c == '[' || c == '{' || c == ',';
        if (depth > METADATA_MAX_DEPTH) {
            return fade_error_set(err, FADE_ERR_FORMAT,
                                  "the metadata is nested deeper than the limit of %d levels",
                                  METADATA_MAX_DEPTH);
        }
        if (n_values > METADATA_MAX_VALUES) {
            return fade_error_set(err, FADE_ERR_FORMAT,
                                  "the metadata holds more than the limit of %d values",
                                  METADATA_MAX_VALUES);
        }
    }
    return FADE_OK;
}

static json_t *parse(const char *text, size_t size, fade_error *err)
{
    /* Padding, and the end-of-file mark of DOS. */
    while (size > 0 && (text[size - 1] == '\0' || text[size - 1] == '\x1A')) {
        size--;
    }
    if (check_limits(text, size, err) != FADE_OK) {
        return NULL;
    }
    json_error_t problem;
    /* Recorders that copy a fixed-size field leave NULs in a text; it ends at the first. */
    json_t *root = json_loadb(text, size, JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, &problem);
    if (!root) {
        fade_error_set(err, FADE_ERR_FORMAT, "line %d, column %d is not valid JSON: %s",
                       problem.line, problem.column, problem.text);
    }
    return root;
}

/* Bytes in the word for a number that JSON lacks, such as NaN or -Infinity; 0 for anything else. */
static size_t non_finite_length(const char *text)
{
    static const char *const words[] = {"nan", "infinity", "inf"};
    const size_t sign = *text == '-';
    for (size_t i = 0; i < FADE_COUNT(words); i++) {
        if (strncasecmp(text + sign, words[i], strlen(words[i])) == 0) {
            return sign + strlen(words[i]);
        }
    }
    return 0;
}

/* Python writes a number that it does not know as a bare NaN. Returns a copy with null in its
 * place, or NULL when out of memory. */
static char *with_nulls(const char *text, size_t *size)
{
    char *copy = malloc(*size + *size / 3 + 1), *end = copy;
    bool quoted = false, escaped = false;
    for (size_t i = 0; copy && i < *size;) {
        const size_t length = quoted ? 0 : non_finite_length(text + i);
        quoted ^= text[i] == '"' && !escaped;
        escaped = quoted && !escaped && text[i] == '\\';
        end = length ? mempcpy(end, "null", 4) : mempcpy(end, text + i, 1);
        i += length ? length : 1;
    }
    *size = (size_t)(end - copy);
    return copy;
}

static json_t *decode(const char *bytes, size_t size, fade_error *err)
{
    /* Whichever code page it really is, only comments and names can differ from Latin-1. */
    char *text = fade_text_to_utf8((const uint8_t *)bytes, size, FADE_CODE_PAGE_LATIN1, &size);
    char *json = text ? with_nulls(text, &size) : NULL;
    free(text);
    if (!json) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for it");
        return NULL;
    }
    json_t *root = parse(json, size, err);
    free(json);
    return root;
}

json_t *metadata_load(input *in, fade_error *err)
{
    json_t *root = NULL;
    char *bytes = NULL;
    if (in->size == SIZE_UNKNOWN) {
        fade_error_set(err, FADE_ERR_FORMAT, "metadata must be a regular file");
    } else if (in->size == 0) {
        fade_error_set(err, FADE_ERR_FORMAT, "the metadata is empty");
    } else if (in->size > METADATA_MAX_BYTES) {
        fade_error_set(err, FADE_ERR_FORMAT, "the metadata is larger than the limit of %d MiB",
                       METADATA_MAX_BYTES >> 20);
    } else {
        bytes = malloc(in->size);
        const fade_status status = bytes ? input_read_all(in, bytes, in->size, err)
                                         : fade_error_set(err, FADE_ERR_NOMEM, "no memory for it");
        if (status == FADE_END) {
            fade_error_set(err, FADE_ERR_FORMAT, "the metadata is truncated");
        }
        root = bytes && status == FADE_OK ? decode(bytes, in->size, err) : NULL;
    }
    free(bytes);
    input_close(in);
    return root;
}

static bool same_word(const char *text, const char *word)
{
    text += strspn(text, " \t");
    const size_t length = strlen(word);
    return strncasecmp(text, word, length) == 0 && !text[length + strspn(text + length, " \t")];
}

/* Sets *is_repeated if several spellings of the key have different values. */
static json_t *find(json_t *object, const char *key, bool *is_repeated)
{
    json_t *found = NULL;
    for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at)) {
        json_t *value = json_object_iter_value(at);
        if (same_word(json_object_iter_key(at), key) && !json_is_null(value)) {
            *is_repeated |= found && !json_equal(found, value);
            found = found ? found : value;
        }
    }
    return found;
}

json_t *metadata_get(json_t *object, const char *key)
{
    bool is_repeated = false;
    return find(object, key, &is_repeated);
}

static json_t *get_only(json_t *object, const char *key, fade_error *err)
{
    bool is_repeated = false;
    json_t *value = find(object, key, &is_repeated);
    if (is_repeated && err->code == FADE_OK) {
        fade_error_set(err, FADE_ERR_FORMAT,
                       "%s has two values, under keys that differ only in letter case", key);
    }
    return value;
}

static void refuse(const char *key, const json_t *value, const char *wanted, fade_error *err)
{
    if (err->code != FADE_OK) {
        return;
    }
    char *shown = json_dumps(value, JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
    fade_error_set(err, FADE_ERR_FORMAT, "%s is %.60s; it must be %s", key, shown ? shown : "wrong",
                   wanted);
    free(shown);
}

bool metadata_to_real(const json_t *value, double *out)
{
    if (json_is_number(value)) {
        *out = json_number_value(value);
        return true;
    }
    return json_is_string(value) && text_number(json_string_value(value), out);
}

void metadata_real(json_t *object, const char *key, double *out, fade_error *err)
{
    const json_t *value = get_only(object, key, err);
    double real = 0;
    if (value && metadata_to_real(value, &real)) {
        *out = real;
    } else if (value) {
        refuse(key, value, "a number with no commas, such as 1920000, 1.92e6 or \"1.92M\"", err);
    }
}

static bool to_count(const json_t *value, uint64_t *out)
{
    if (json_is_integer(value)) {
        *out = (uint64_t)json_integer_value(value);
        return json_integer_value(value) >= 0;
    }
    /* Digits alone are kept exact, which a double could not do past 2^53. */
    const char *text = json_string_value(value);
    if (text && *text && !text[strspn(text, "0123456789")]) {
        *out = strtoull(text, NULL, 10);
        return true;
    }
    double real = 0;
    if (!metadata_to_real(value, &real) || real < 0 || real >= 0x1p63 || real != floor(real)) {
        return false;
    }
    *out = (uint64_t)real;
    return true;
}

void metadata_count(json_t *object, const char *key, uint64_t max, uint64_t *out, fade_error *err)
{
    const json_t *value = get_only(object, key, err);
    uint64_t count = 0;
    if (value && to_count(value, &count) && count <= max) {
        *out = count;
    } else if (value) {
        char wanted[64];
        snprintf(wanted, sizeof wanted, "a whole number from 0 to %ju", (uintmax_t)max);
        refuse(key, value, wanted, err);
    }
}

void metadata_bool(json_t *object, const char *key, bool *out, fade_error *err)
{
    const json_t *value = get_only(object, key, err);
    const char *text = json_string_value(value);
    if (json_is_true(value) || (text && same_word(text, "true"))) {
        *out = true;
    } else if (json_is_false(value) || (text && same_word(text, "false"))) {
        *out = false;
    } else if (value) {
        refuse(key, value, "true or false", err);
    }
}

void metadata_text(json_t *object, const char *key, const char **out, fade_error *err)
{
    json_t *value = get_only(object, key, err);
    const char *text = json_string_value(value);
    if (text) {
        text += strspn(text, " \t");
        size_t length = strlen(text);
        while (length > 0 && strchr(" \t", text[length - 1])) {
            length--;
        }
        json_string_setn(value, text, length);
        *out = json_string_value(value);
    } else if (value) {
        refuse(key, value, "text", err);
    }
}

json_t *metadata_list(json_t *object, const char *key, fade_error *err)
{
    json_t *value = get_only(object, key, err);
    if (value && !json_is_array(value)) {
        refuse(key, value, "a list", err);
        return NULL;
    }
    return value;
}
