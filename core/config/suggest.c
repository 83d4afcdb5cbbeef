#include "bind.h"

#include <ctype.h>
#include <string.h>

enum { LONGEST = 63 };

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static size_t edit_distance(const char *a, const char *b)
{
    const size_t n = strnlen(a, LONGEST), m = strnlen(b, LONGEST);
    size_t row[LONGEST + 1];
    for (size_t j = 0; j <= m; j++) {
        row[j] = j;
    }
    for (size_t i = 1; i <= n; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= m; j++) {
            const bool same = tolower((unsigned char)a[i - 1]) == tolower((unsigned char)b[j - 1]);
            const size_t swapped = diagonal + !same;
            diagonal = row[j];
            row[j] = smaller(swapped, smaller(row[j], row[j - 1]) + 1);
        }
    }
    return row[m];
}

void suggestion_offer(suggestion *s, const char *name)
{
    /* A part of a name, such as one without its unit, counts as a near miss. */
    const size_t distance =
        strlen(s->typed) > 2 && strcasestr(name, s->typed) ? 1 : edit_distance(s->typed, name);
    if (!s->best[0] || distance < s->distance) {
        snprintf(s->best, sizeof s->best, "%s", name);
        s->distance = distance;
    }
}
