#include "gpsd.h"

#include "system/clock.h"

#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef FADE_HAVE_GPS
#include <gps.h>
#endif

/* Receivers report at least once a second. */
#define FIX_LASTS_S 3.0
/* A report comes up to a second after its time, so it cannot judge a clock more finely. */
#define CLOCK_TOLERANCE_S 2.0
/* At less than a brisk walk, the course is mostly the noise in the position. */
#define LEAST_SPEED_M_S 1.5
#define RETRY_S 0.5
enum { WAIT_US = 200000 };

/* The last of the two threads to let go frees it, since connecting cannot be interrupted. */
struct gps_link {
    atomic_uint references;
    char host[256], port[16];
    bool told_of_loss, told_of_clock;

    pthread_mutex_t lock; /* over the rest */
    gps_fix fix;
    double fix_s, opened_s;
    bool is_connected;
};

static const gps_fix nothing = {NAN, NAN, NAN, NAN};

void gps_link_close(gps_link *link)
{
    if (link && atomic_fetch_sub(&link->references, 1) == 1) {
        pthread_mutex_destroy(&link->lock);
        free(link);
    }
}

#ifdef FADE_HAVE_GPS
static void take_report(gps_link *link, const struct gps_fix_t *report)
{
    if (report->mode < MODE_2D || !(fabs(report->latitude) <= 90) ||
        !(fabs(report->longitude) <= 180)) {
        link->fix_s = 0;
        return;
    }
    link->fix.latitude_deg = report->latitude;
    link->fix.longitude_deg = report->longitude;
    link->fix.course_deg =
        report->speed >= LEAST_SPEED_M_S && fabs(report->track) <= 360 ? report->track : NAN;
    link->fix_s = now_s();
    const double error_s =
        (double)report->time.tv_sec + (double)report->time.tv_nsec * 1e-9 - clock_s(CLOCK_REALTIME);
    /* It changes only in steps, or the results' times would jitter with the reports. */
    if (report->time.tv_sec > 0 && report->time.tv_sec < UINT32_MAX &&
        !(fabs(error_s - link->fix.clock_error_s) < CLOCK_TOLERANCE_S)) {
        link->fix.clock_error_s = fabs(error_s) < CLOCK_TOLERANCE_S ? 0 : error_s;
    }
}

static void set_connected(gps_link *link, bool is_connected)
{
    pthread_mutex_lock(&link->lock);
    link->is_connected = is_connected;
    pthread_mutex_unlock(&link->lock);
}

static void listen_to(gps_link *link, struct gps_data_t *gps)
{
    set_connected(link, true);
    bool works = gps_stream(gps, WATCH_ENABLE | WATCH_JSON, NULL) == 0;
    while (works && link->references > 1) {
        gps->set = 0;
        works = !gps_waiting(gps, WAIT_US) || gps_read(gps, NULL, 0) >= 0;
        if (works && (gps->set & MODE_SET)) {
            pthread_mutex_lock(&link->lock);
            take_report(link, &gps->fix);
            pthread_mutex_unlock(&link->lock);
        }
    }
    set_connected(link, false);
}

static void *follow(void *argument)
{
    gps_link *link = argument;
    struct gps_data_t *gps = calloc(1, sizeof *gps);
    while (gps && link->references > 1) {
        if (gps_open(link->host, link->port, gps) == 0) {
            listen_to(link, gps);
            gps_close(gps);
        }
        sleep_s(link->references > 1 ? RETRY_S : 0);
    }
    free(gps);
    gps_link_close(link);
    return NULL;
}

static bool split_address(const char *address, gps_link *link)
{
    /* An IPv6 address stands in brackets. */
    const bool bracketed = address[0] == '[';
    const char *host = address + bracketed, *end = host + strcspn(host, bracketed ? "]" : ":");
    const char *rest = end + (bracketed && *end),
               *port = *rest == ':' ? rest + 1 : DEFAULT_GPSD_PORT;
    const long number = strtol(port, NULL, 10);
    snprintf(link->host, sizeof link->host, "%.*s", (int)(end - host), host);
    snprintf(link->port, sizeof link->port, "%ld", (long)(uint16_t)number);
    return end > host && end - host < (long)sizeof link->host && (!*rest || *rest == ':') &&
           number > 0 && strcmp(port, link->port) == 0;
}

gps_link *gps_link_open(const char *address, fade_error *err)
{
    gps_link *link = malloc(sizeof *link);
    if (!link) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the link to gpsd");
        return NULL;
    }
    *link = (gps_link){
        .references = 2, .lock = PTHREAD_MUTEX_INITIALIZER, .fix = nothing, .opened_s = now_s()};
    pthread_t thread;
    if (!split_address(address, link)) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "gpsd is '%.80s'; write HOST or HOST:PORT, as in localhost:2947", address);
    } else if (pthread_create(&thread, NULL, follow, link) != 0) {
        fade_error_set(err, FADE_ERR_NOMEM, "cannot start a thread for gpsd");
    } else {
        pthread_detach(thread);
        return link;
    }
    free(link);
    return NULL;
}
#else
gps_link *gps_link_open(const char *address, fade_error *err)
{
    fade_error_set(err, FADE_ERR_UNSUPPORTED, "cannot use gpsd at %.80s: this build has no libgps",
                   address);
    return NULL;
}
#endif

gps_fix gps_link_fix(gps_link *link, const fade_log *log)
{
    if (!link) {
        return nothing;
    }
    pthread_mutex_lock(&link->lock);
    const bool is_fresh = link->fix_s > 0 && now_s() < link->fix_s + FIX_LASTS_S;
    const bool is_connected = link->is_connected;
    gps_fix fix = is_fresh ? link->fix : nothing;
    fix.clock_error_s = link->fix.clock_error_s;
    pthread_mutex_unlock(&link->lock);
    const bool is_lost = !is_fresh && now_s() > link->opened_s + FIX_LASTS_S;
    if (is_lost && !link->told_of_loss) {
        fade_warn(log, "gpsd at %s:%s %s; results have no place until there is a fix", link->host,
                  link->port, is_connected ? "has no fix" : "does not answer");
    }
    link->told_of_loss = is_lost;
    if (fabs(fix.clock_error_s) > 0 && !link->told_of_clock) {
        fade_warn(log, "the system's clock is %.0f s %s gpsd's, which the results follow",
                  fabs(fix.clock_error_s), fix.clock_error_s > 0 ? "behind" : "ahead of");
        link->told_of_clock = true;
    }
    return fix;
}

int64_t gps_time_ns(const gps_fix *fix, const fade_block *block)
{
    if (isnan(fix->clock_error_s)) {
        return block->time_ns;
    }
    const double length_s = block->rate_hz > 0 ? (double)block->n_samples / block->rate_hz : 0;
    const int64_t system_ns = llround((clock_s(CLOCK_REALTIME) - length_s) * 1e9);
    const int64_t time_ns = block->time_ns ? block->time_ns : system_ns;
    const bool is_systems = fabs((double)time_ns - (double)system_ns) < CLOCK_TOLERANCE_S * 1e9;
    return is_systems ? time_ns + llround(fix->clock_error_s * 1e9) : time_ns;
}
