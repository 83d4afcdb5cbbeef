/* Place, course and time from gpsd. A thread of its own waits for it, and connects again. */
#ifndef CLI_LIVE_GPSD_H
#define CLI_LIVE_GPSD_H

#include <fadescope/stream.h>

/* NaN where unknown, and when the last fix is more than a few seconds old. */
typedef struct {
    double latitude_deg, longitude_deg;
    double course_deg;    /* over the ground, from true north; known only while moving */
    double clock_error_s; /* what to add to the system's clock; it outlasts the fix */
} gps_fix;

typedef struct gps_link gps_link;

/* `address` is HOST or HOST:PORT. */
gps_link *gps_link_open(const char *address, fade_error *err);
void gps_link_close(gps_link *link); /* accepts NULL */
/* Never waits. Tells `log`, once each time, when there is no fix or the clock is wrong. With a NULL
 * link, nothing is known. */
gps_fix gps_link_fix(gps_link *link, const fade_log *log);
/* A block's time, given one if it has none, and put right if it came from the system's clock. */
int64_t gps_time_ns(const gps_fix *fix, const fade_block *block);

#endif
