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
        const bool plain = *c >= 0xa0 || isalnum(*c) || *c == '_' || *c == '+' || inner ||
                           (*c >= 0x80 && c != (const unsigned char *)name && c[-1] > 0xc2);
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
