/* Turns the directions that a moving array sees into compass bearings. */
#ifndef CLI_LIVE_COURSES_H
#define CLI_LIVE_COURSES_H

#include <stdint.h>

enum { KEPT_COURSES = 64 };

/* A result comes later than its frame, so the recent past is kept. */
typedef struct {
    double course_deg[KEPT_COURSES], since_s[KEPT_COURSES];
    uint64_t count;
} course_history;

/* The course from now on; NaN when unknown. */
void courses_add(course_history *h, double course_deg);
/* `mounting_deg` runs clockwise from the direction of travel to the array's +y. NaN unless the
 * course was known when the frame arrived. */
double courses_bearing(const course_history *h, double doa_deg, double mounting_deg,
                       double arrival_s);

#endif
