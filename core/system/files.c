#include "files.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

fade_status make_folder(const char *path, fade_error *err)
{
    char part[PATH_MAX];
    const size_t length = strlen(path);
    for (size_t end = 1; end <= length; end++) {
        snprintf(part, sizeof part, "%.*s", (int)end, path);
        if ((end == length || path[end] == '/') && mkdir(part, 0777) != 0 && errno != EEXIST) {
            return fade_error_set(err, FADE_ERR_IO, "cannot make %s: %s", part, strerror(errno));
        }
    }
    return FADE_OK;
}

void join_safely(char *path, size_t size, const char *folder, const char *name, const char *ending)
{
    snprintf(path, size, "%s/", folder);
    for (const unsigned char *c = (const unsigned char *)name; *c; c++) {
        const bool inner = c != (const unsigned char *)name && strchr("-. ", *c);
        /* U+0080 to U+009F are control codes too. */
        const bool control = (c[0] == 0xc2 && c[1] < 0xa0) ||
                             (c != (const unsigned char *)name && c[-1] == 0xc2 && c[0] < 0xa0);
        const bool plain =
            (*c >= 0x80 && !control) || isalnum(*c) || *c == '_' || *c == '+' || inner;
        snprintf(path + strlen(path), size - strlen(path), plain ? "%c" : "%%%02X", *c);
    }
    snprintf(path + strlen(path), size - strlen(path), "%s", ending);
}

void write_csv_text(FILE *out, const char *text)
{
    fputs(*text && strchr("=+-@\t\r", *text) ? "\"'" : "\"", out);
    for (; *text; text++) {
        fprintf(out, *text == '"' ? "\"%c" : "%c", *text);
    }
    fputc('"', out);
}

uint64_t file_stamp(const char *path)
{
    struct stat info;
    if (stat(path, &info) != 0) {
        return 0;
    }
    const uint64_t parts[] = {info.st_ino, (uint64_t)info.st_size, (uint64_t)info.st_ctim.tv_sec,
                              (uint64_t)info.st_ctim.tv_nsec};
    uint64_t stamp = 0;
    for (size_t i = 0; i < FADE_COUNT(parts); i++) {
        stamp = (stamp ^ parts[i]) * UINT64_C(0x9e3779b97f4a7c15);
    }
    return stamp | 1;
}

bool is_same_file(const char *a, const char *b)
{
    struct stat x, y;
    return stat(a, &x) == 0 && stat(b, &y) == 0 && x.st_dev == y.st_dev && x.st_ino == y.st_ino;
}
