/* Pictures, through gnuplot. The script comes on its standard input and the picture leaves on its
 * standard output, so no file name is ever part of a command. */
#ifndef CORE_SYSTEM_GNUPLOT_H
#define CORE_SYSTEM_GNUPLOT_H

#include <fadescope/base.h>
#include <stdio.h>

/* One quoted string of a script, from any text. */
void gnuplot_write_text(FILE *script, const char *text);
/* Runs the script from its start. On failure there is no file at `path`, and the status is
 * FADE_ERR_UNSUPPORTED if gnuplot is not installed. */
fade_status gnuplot_run(FILE *script, const char *path, fade_error *err);

#endif
