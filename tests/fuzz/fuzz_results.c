/* Takes the input as JSON Lines of results, and makes a report's tables and numbers of them. */
#include "output/report/json_lines.h"
#include "output/report/page.h"
#include "output/report/tables.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MOST_PLACES = 8 }; /* more only make it slow */

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void write_numbers(FILE *out, const place_list *places)
{
    for (size_t i = 0; i < SURVEY_PICTURES + places->count * PLACE_PICTURES; i++) {
        chart c = {0};
        if (i < SURVEY_PICTURES) {
            chart_of_survey(&c, places, i);
        } else {
            const size_t k = i - SURVEY_PICTURES;
            chart_of_place(&c, places->items[k / PLACE_PICTURES], k % PLACE_PICTURES);
        }
        if (chart_has_data(&c)) {
            chart_write_csv(out, &c);
        }
        fade_arena_free(&c.arena);
    }
}

/* Whatever the lines held, the GeoJSON must be JSON, and the page must have no script. */
static void write_all(const place_list *places)
{
    static const picture none[SURVEY_PICTURES + MOST_PLACES * PLACE_PICTURES];
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (!out) {
        abort();
    }
    write_geojson(out, places);
    fflush(out);
    json_t *features = json_loadb(text, size, 0, NULL);
    const size_t page_start = size;
    write_page(out, &(page_content){"", places, none, NULL});
    fflush(out);
    if (!features || strstr(text + page_start, "<script")) {
        abort();
    }
    write_summary_csv(out, places);
    write_numbers(out, places);
    for (size_t i = 0; i < places->count; i++) {
        if (place_has_taps(places->items[i])) {
            write_taps(out, places->items[i]);
        }
    }
    json_decref(features);
    fclose(out);
    free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const int fd = memfd_create("results", MFD_CLOEXEC);
    if (fd < 0 || write(fd, data, size) != (ssize_t)size) {
        abort();
    }
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    report_input in = {.path = path};
    /* An input gives a result or says why not. */
    if (!read_json_lines(&in, NULL, NULL) || (in.first->basis == BASIS_NONE && !in.first->error)) {
        abort();
    }
    place *items[MOST_PLACES];
    place_list places = {items, 0};
    for (place *p = in.first; p && places.count < MOST_PLACES; p = p->next) {
        p->name = json_text_at(p->line, "source");
        items[places.count++] = p;
    }
    write_all(&places);
    input_free(&in);
    close(fd);
    return 0;
}
