/* YAML as people type and paste it: what libyaml would misread, or report too tersely. */
#ifndef CORE_CONFIG_SYNTAX_H
#define CORE_CONFIG_SYNTAX_H

#include <fadescope/base.h>
#include <yaml.h>

/* Makes ordinary spaces of no-break ones, except inside a word. Returns the new length. */
size_t syntax_plain_spaces(char *text, size_t length);
/* The line of the first %TAG directive, or 0. libyaml's time grows with their square. */
uint32_t syntax_tag_directive(const char *text, size_t length);
/* Describes the failure of a parser that was reading `text`, and returns its line. */
uint32_t syntax_explain(const yaml_parser_t *yaml, const char *text, fade_error *why);

/* Watches the values inside one pair of brackets for a number that a comma has cut in two.
 * Start from {0}. */
typedef struct {
    char whole[24];   /* the last value, if it was a whole number */
    char suspect[48]; /* the first such pair, as in "1,5" */
    uint32_t line;    /* of the suspect */
    bool spaced;      /* some comma had a space after it */
    bool padded;      /* the suspect is like 1,000 or 0,05, which is no list */
    yaml_mark_t end;  /* of the last value */
} comma_watch;

/* Takes the first event of each key, value or item. */
void comma_watch_add(comma_watch *w, const yaml_event_t *event);

#endif
