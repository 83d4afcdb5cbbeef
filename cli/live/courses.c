#include "courses.h"

#include "system/clock.h"

#include <math.h>

void courses_add(course_history *h, double course_deg)
{
    const double last_deg = h->count ? h->course_deg[(h->count - 1) % KEPT_COURSES] : NAN;
    if (isnan(course_deg) ? !isnan(last_deg) : course_deg != last_deg) {
        h->course_deg[h->count % KEPT_COURSES] = course_deg;
        h->since_s[h->count++ % KEPT_COURSES] = now_s();
    }
}

double courses_bearing(const course_history *h, double doa_deg, double mounting_deg,
                       double arrival_s)
{
    for (uint64_t back = 1; back <= h->count && back <= KEPT_COURSES; back++) {
        const uint64_t i = (h->count - back) % KEPT_COURSES;
        if (h->since_s[i] <= arrival_s) {
            const double turns = (doa_deg + mounting_deg + h->course_deg[i]) / 360;
            return 360 * (turns - floor(turns));
        }
    }
    return NAN;
}
