#include "syntax.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

size_t syntax_plain_spaces(char *text, size_t length)
{
    size_t kept = 0;
    for (size_t i = 0; i < length; i++) {
        const bool swap = text[i] == '\xc2' && text[i + 1] == '\xa0' &&
                          (kept == 0 || strchr("\r\n :-,[{", text[kept - 1]) ||
                           strchr("\r\n :#,]}\xc2", text[i + 2]));
        i += swap;
        text[kept++] = (char)(swap ? ' ' : text[i]);
    }
    text[kept] = '\0';
    return kept;
}

static bool ends_line(const char *at)
{
    return at[0] == '\n' || (at[0] == '\r' && at[1] != '\n');
}

static uint32_t line_at(const char *text, size_t offset)
{
    uint32_t line = 1;
    for (size_t i = 0; i < offset; i++) {
        line += ends_line(text + i);
    }
    return line;
}

uint32_t syntax_tag_directive(const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if ((i == 0 || ends_line(text + i - 1)) && strncmp(text + i, "%TAG", 4) == 0) {
            return line_at(text, i);
        }
    }
    return 0;
}

static const char *start_of_line(const char *text, size_t line_from_0)
{
    for (; *text && line_from_0 > 0; text++) {
        line_from_0 -= ends_line(text);
    }
    return text;
}

static const char *remedy(const char *problem, const char *before, const char *line)
{
    if (memchr(line, '\t', strspn(line, " \t"))) {
        return "indent with spaces, not tabs";
    }
    if (strncmp(line, "```", 3) == 0) {
        return "remove the Markdown fence";
    }
    const char *end = line + strcspn(line, "\r\n");
    for (const char *at = before; at < end; at++) {
        if (strncmp(at, "//", 2) == 0 && (at == before || isspace((unsigned char)at[-1]))) {
            return "a comment starts with #, not //";
        }
    }
    if (strstr(problem, "escape") || strstr(problem, "hexdecimal")) {
        return "put text with backslashes in single quotes";
    }
    if (strstr(problem, "cannot start any token") || strstr(problem, "entries are not allowed") ||
        strstr(problem, "alphabetic")) {
        return "quote a value that starts with a symbol";
    }
    if (strstr(problem, "expected ','") || strstr(problem, "end of stream")) {
        return "look for a missing comma, bracket or quote";
    }
    return "check the indentation, and that each key has a colon and a space after it";
}

uint32_t syntax_explain(const yaml_parser_t *yaml, const char *text, fade_error *why)
{
    const char *problem = yaml->problem ? yaml->problem : "no memory";
    if (yaml->error == YAML_READER_ERROR) {
        fade_error_set(why, FADE_ERR_RANGE, "%s; save it as plain text in UTF-8", problem);
        return line_at(text, yaml->problem_offset);
    }
    const char *line = start_of_line(text, yaml->problem_mark.line);
    const char *before = start_of_line(text, yaml->problem_mark.line - (line > text));
    const char *shown = line + strspn(line, " \t");
    const size_t length = strcspn(shown, "\r\n");
    char place[80] = "", context[96] = "";
    if (length) {
        snprintf(place, sizeof place, "at '%.*s': ", (int)(length < 60 ? length : 60), shown);
    }
    if (yaml->context && yaml->context_mark.line != yaml->problem_mark.line) {
        snprintf(context, sizeof context, " %s from line %zu", yaml->context,
                 yaml->context_mark.line + 1);
    }
    fade_error_set(why, FADE_ERR_RANGE, "%s%s%s; %s", place, problem, context,
                   remedy(problem, before, line));
    return (uint32_t)yaml->problem_mark.line + 1;
}

void comma_watch_add(comma_watch *w, const yaml_event_t *event)
{
    const bool plain =
        event->type == YAML_SCALAR_EVENT && event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
    const char *text = plain ? (const char *)event->data.scalar.value : "";
    const bool follows = w->end.index > 0 && event->start_mark.line == w->end.line;
    const bool touches = follows && event->start_mark.index == w->end.index + 1;
    w->spaced = w->spaced || (follows && !touches);
    if (touches && w->whole[0] && isdigit((unsigned char)text[0])) {
        const bool padded = text[0] == '0' && isdigit((unsigned char)text[1]);
        if (!w->suspect[0] || (padded && !w->padded)) {
            snprintf(w->suspect, sizeof w->suspect, "%s,%.20s", w->whole, text);
            w->line = (uint32_t)w->end.line + 1;
            w->padded = padded;
        }
    }
    const char *digits = text + (*text == '-' || *text == '+');
    const bool whole = *digits && digits[strspn(digits, "0123456789")] == '\0';
    snprintf(w->whole, sizeof w->whole, "%s", whole ? text : "");
    w->end = event->end_mark;
}
