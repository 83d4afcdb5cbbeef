/* What a report draws: of each place, and of all together. */
#ifndef CORE_OUTPUT_REPORT_PICTURES_H
#define CORE_OUTPUT_REPORT_PICTURES_H

#include "chart.h"
#include "places.h"

enum { PLACE_PICTURES = 7, SURVEY_PICTURES = 6 };

/* Each fills a zeroed chart, which may be left without data. */
void chart_of_place(chart *c, const place *p, size_t which);
void chart_of_survey(chart *c, const place_list *places, size_t which);
/* What its files' names end with, before ".svg" and ".csv". */
const char *place_picture_name(size_t which);
const char *survey_picture_name(size_t which);

#endif
