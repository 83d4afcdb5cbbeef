/* The figures in words, so that every view says them alike. */
#ifndef TUI_FIGURES_H
#define TUI_FIGURES_H

#include "stream_view.h"
#include "system/labels.h"

const char *figure_name(figure which);
/* The first running estimator that has ever given it, or NULL. */
const plugin_view *first_to_give(const stream_view *v, figure which);
/* A spread that cannot be told from none is an upper bound, and its bandwidth a lower one. */
bool is_unresolved(const channel_figures *c);
label format_figure(const channel_figures *c, figure which);
/* Of the spread or the DOA, at 95%. */
label format_interval(const channel_figures *c, figure which);
label format_age(double age_s);

#endif
