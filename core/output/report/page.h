/* index.html, which needs no other file, no script and no network. */
#ifndef CORE_OUTPUT_REPORT_PAGE_H
#define CORE_OUTPUT_REPORT_PAGE_H

#include "pictures.h"
#include "settings/settings.h"

/* A picture whose files have been written. */
typedef struct {
    const char *title; /* NULL when there was nothing to draw */
    char caption[CAPTION_SIZE];
    char *stem; /* its path within the folder, without an ending */
    bool is_drawn;
} picture;

typedef struct {
    const char *folder;
    const place_list *places;
    const picture *pictures; /* [SURVEY_PICTURES], then [place][PLACE_PICTURES] */
    const settings *config;
} page_content;

void write_page(FILE *out, const page_content *content);

/* Text from anywhere, as text. */
void write_html_text(FILE *out, const char *text);
/* The sections on the flags that occur, and on the method. */
void write_explanations(FILE *out, const page_content *content);

#endif
