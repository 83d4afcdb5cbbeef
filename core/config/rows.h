/* Shorthand for the host's own parameter tables. SECTION names the struct. */
#ifndef CORE_CONFIG_ROWS_H
#define CORE_CONFIG_ROWS_H

#include <fadescope/param.h>

#define FIELD(field, kind) .name = #field, .type = (kind), .offset = offsetof(SECTION, field)
#define CHOICES(...)                                                                               \
    .choices = (const char *const[])                                                               \
    {                                                                                              \
        __VA_ARGS__, NULL                                                                          \
    }
#define OPTIONAL .flags = FADE_PARAM_OPTIONAL
#define REQUIRED .flags = FADE_PARAM_REQUIRED

#endif
