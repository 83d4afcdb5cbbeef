#include "internal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_HEADER = 65535, BUFFER_BYTES = 1 << 22 };

struct fade_npy_reader {
    fade_arena arena;
    int fd;
    const char *path;
    size_t shape[FADE_NPY_MAX_DIMS], n_dims;
    size_t entry_items; /* values in one entry of the first axis */
    size_t real_size, item_size;
    char kind; /* NumPy's letter: c, f, i or u */
    bool fortran, swapped, takes_integers;
    uint64_t data_offset;
    /* Whole entries, read ahead: in Fortran order each costs a read per value otherwise. */
    uint8_t *buffer;
    size_t capacity, held_first, held_count;
};

static bool read_at(int fd, void *bytes, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const ssize_t got = pread(fd, (char *)bytes + done, size - done, (off_t)(offset + done));
        if (got <= 0 && (got == 0 || errno != EINTR)) {
            return false;
        }
        done += got > 0 ? (size_t)got : 0;
    }
    return true;
}

/* What follows `key` and its colon in the header's Python dictionary. */
static const char *value_of(const char *header, const char *key)
{
    const char *at = strstr(header, key);
    at = at ? strchr(at, ':') : NULL;
    return at ? at + 1 + strspn(at + 1, " ") : "";
}

static fade_status parse_type(fade_npy_reader *r, const char *text, fade_error *err)
{
    static const struct {
        const char *name;
        size_t real_size, item_size;
    } types[] = {{"c8", 4, 8}, {"c16", 8, 16}, {"f4", 4, 4}, {"f8", 8, 8}, {"i2", 2, 2},
                 {"i4", 4, 4}, {"i8", 8, 8},   {"u2", 2, 2}, {"u4", 4, 4}, {"u8", 8, 8}};
    const size_t n_floats = 4, n_types = r->takes_integers ? FADE_COUNT(types) : n_floats;
    for (size_t i = 0; i < n_types && strlen(text) > 2; i++) {
        const size_t length = strlen(types[i].name);
        if (strchr("<>=", text[1]) && strncmp(text + 2, types[i].name, length) == 0 &&
            text[2 + length] == text[0]) {
            r->kind = types[i].name[0];
            r->real_size = types[i].real_size;
            r->item_size = types[i].item_size;
            r->swapped = text[1] == (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? '>' : '<');
            return FADE_OK;
        }
    }
    return fade_error_set(err, FADE_ERR_FORMAT,
                          "its type is not complex64, complex128, float32 or float64; save "
                          "array.astype(numpy.complex64)");
}

static fade_status parse_shape(fade_npy_reader *r, const char *text, fade_error *err)
{
    r->entry_items = 1;
    bool valid = *text++ == '(';
    while (valid && *text != ')') {
        char *end = NULL;
        const unsigned long long size = strtoull(text, &end, 10);
        valid = end != text && r->n_dims < FADE_NPY_MAX_DIMS && size > 0 && size < 1ULL << 36;
        if (valid) {
            r->entry_items *= r->n_dims ? size : 1;
            r->shape[r->n_dims++] = size;
            valid = r->entry_items <= FADE_MAX_GRID_ELEMENTS;
            text = end + strspn(end, "L, ");
        }
    }
    if (!valid || r->n_dims == 0) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its shape must have 1 to %d axes, none empty, and at most %llu "
                              "values for each entry of the first",
                              FADE_NPY_MAX_DIMS, (unsigned long long)FADE_MAX_GRID_ELEMENTS);
    }
    return FADE_OK;
}

static fade_status parse_header(fade_npy_reader *r, fade_error *err)
{
    uint8_t lead[12] = {0};
    struct stat info;
    if (fstat(r->fd, &info) != 0 || !S_ISREG(info.st_mode)) {
        return fade_error_set(err, FADE_ERR_IO, "not a regular file, which a .npy must be");
    }
    if (!read_at(r->fd, lead, sizeof lead, 0) || memcmp(lead, "\x93NUMPY", 6) != 0) {
        return fade_error_set(err, FADE_ERR_FORMAT, "%s; write one array with numpy.save",
                              memcmp(lead, "PK", 2) == 0 ? "an archive, as from numpy.savez"
                                                         : "not a .npy file");
    }
    if (lead[6] < 1 || lead[6] > 3) {
        return fade_error_set(err, FADE_ERR_FORMAT, "its format is version %u; 1 to 3 are read",
                              lead[6]);
    }
    const size_t start = lead[6] == 1 ? 10 : 12, length = lead[8] + 256U * lead[9];
    char *header = fade_arena_alloc(&r->arena, length + 1, 1);
    if (!header || (start == 12 && (lead[10] || lead[11])) ||
        !read_at(r->fd, header, length, start)) {
        return fade_error_set(err, FADE_ERR_FORMAT, "its header is cut short or over %d bytes",
                              MAX_HEADER);
    }
    r->data_offset = start + length;
    const char *order = value_of(header, "fortran_order");
    r->fortran = strncmp(order, "True", 4) == 0;
    if (!r->fortran && strncmp(order, "False", 5) != 0) {
        return fade_error_set(err, FADE_ERR_FORMAT, "its header does not give fortran_order");
    }
    if (parse_type(r, value_of(header, "descr"), err) != FADE_OK ||
        parse_shape(r, value_of(header, "shape"), err) != FADE_OK) {
        return FADE_ERR_FORMAT;
    }
    const size_t entry_bytes = r->entry_items * r->item_size;
    const uint64_t whole = ((uint64_t)info.st_size - r->data_offset) / entry_bytes;
    if (whole < r->shape[0]) {
        return fade_error_set(err, FADE_ERR_FORMAT, "it is cut short: %llu of its %zu entries",
                              (unsigned long long)whole, r->shape[0]);
    }
    r->capacity = BUFFER_BYTES / entry_bytes + 1;
    r->capacity = r->capacity < r->shape[0] ? r->capacity : r->shape[0];
    return FADE_OK;
}

fade_npy_reader *npy_adopt(int fd, const char *name, bool integers, fade_error *err)
{
    fade_arena arena = {0};
    fade_npy_reader *r = fade_arena_alloc(&arena, 1, sizeof *r);
    const char *path = fade_arena_text(&arena, name);
    if (!r || !path) {
        close(fd);
        fade_arena_free(&arena);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
        return NULL;
    }
    *r = (fade_npy_reader){.arena = arena, .fd = fd, .path = path, .takes_integers = integers};
    if (parse_header(r, err) != FADE_OK) {
        fade_npy_close(r);
        return NULL;
    }
    return r;
}

fade_npy_reader *fade_npy_open(const char *path, fade_error *err)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) {
        fade_error_set(err, FADE_ERR_IO, "%s: %s", path, strerror(errno));
        return NULL;
    }
    fade_npy_reader *r = npy_adopt(fd, path, false, err);
    if (!r) {
        fade_error_prefix(err, "%s", path);
    }
    return r;
}

bool npy_is_complex(const fade_npy_reader *reader)
{
    return reader->kind == 'c';
}

const size_t *fade_npy_shape(const fade_npy_reader *reader, size_t *n_dims)
{
    *n_dims = reader->n_dims;
    return reader->shape;
}

static bool load(fade_npy_reader *r, size_t first)
{
    const size_t left = r->shape[0] - first, count = left < r->capacity ? left : r->capacity;
    const bool scattered = r->fortran && count < r->shape[0];
    const size_t runs = scattered ? r->entry_items : 1;
    const size_t step = r->item_size * (scattered ? 1 : r->entry_items);
    r->held_count = 0;
    for (size_t run = 0; run < runs; run++) {
        if (!read_at(r->fd, r->buffer + run * count * step, count * step,
                     r->data_offset + (run * r->shape[0] + first) * step)) {
            return false;
        }
    }
    r->held_first = first;
    r->held_count = count;
    return true;
}

static double real_at(const fade_npy_reader *r, const uint8_t *bytes)
{
    union {
        uint8_t bytes[8];
        float single;
        double wide;
        uint64_t whole;
    } value = {{0}};
    for (size_t i = 0; i < r->real_size; i++) {
        value.bytes[i] = bytes[r->swapped ? r->real_size - 1 - i : i];
    }
    if (r->kind == 'c' || r->kind == 'f') {
        return r->real_size == 4 ? value.single : value.wide;
    }
    return r->kind == 'u'      ? (double)value.whole
           : r->real_size == 2 ? (int16_t)value.whole
           : r->real_size == 4 ? (int32_t)value.whole
                               : (double)(int64_t)value.whole;
}

/* Where the value that is `item` in C order lies within an entry in Fortran order. */
static size_t transposed(const fade_npy_reader *r, size_t item)
{
    size_t place = 0;
    for (size_t axis = r->n_dims - 1; axis > 0; axis--) {
        place = place * r->shape[axis] + item % r->shape[axis];
        item /= r->shape[axis];
    }
    return place;
}

/* Into `values` or into `reals`. */
static fade_status read_entries(fade_npy_reader *r, size_t first, size_t count, fade_cf *values,
                                double *reals, fade_error *err)
{
    if (first > r->shape[0] || count > r->shape[0] - first) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s has only %zu entries", r->path, r->shape[0]);
    }
    /* Not at open, so that the caller can refuse a shape before it costs any memory. */
    if (!r->buffer) {
        r->buffer = fade_arena_alloc(&r->arena, r->capacity, r->entry_items * r->item_size);
    }
    if (!r->buffer) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read %s", r->path);
    }
    for (size_t entry = first; entry < first + count; entry++) {
        if ((entry < r->held_first || entry >= r->held_first + r->held_count) && !load(r, entry)) {
            return fade_error_set(err, FADE_ERR_IO, "%s: cannot read entry %zu", r->path, entry);
        }
        const size_t row = entry - r->held_first;
        for (size_t item = 0; item < r->entry_items; item++) {
            const size_t place = r->fortran ? transposed(r, item) * r->held_count + row
                                            : row * r->entry_items + item;
            const uint8_t *bytes = r->buffer + place * r->item_size;
            if (reals) {
                *reals++ = real_at(r, bytes);
            } else if (values) {
                *values++ = CMPLXF((float)real_at(r, bytes),
                                   r->kind == 'c' ? (float)real_at(r, bytes + r->real_size) : 0.0F);
            }
        }
    }
    return FADE_OK;
}

fade_status fade_npy_read(fade_npy_reader *reader, size_t first, size_t count, fade_cf *values,
                          fade_error *err)
{
    return read_entries(reader, first, count, values, NULL, err);
}

fade_status npy_read_reals(fade_npy_reader *reader, double *values, fade_error *err)
{
    return read_entries(reader, 0, reader->shape[0], NULL, values, err);
}

void fade_npy_close(fade_npy_reader *reader)
{
    if (reader) {
        if (reader->fd >= 0) {
            close(reader->fd);
        }
        fade_arena_free(&reader->arena);
    }
}
