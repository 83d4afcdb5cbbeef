/* A mean delay profile without its noise, and the bins of it that a threshold keeps. */
#ifndef CORE_METRICS_PROFILE_BINS_H
#define CORE_METRICS_PROFILE_BINS_H

#include "correlation.h"
#include "delays.h"
#include "profile_store.h"

#include <fadescope/profile.h>

/* Only the occupied bins are listed. Delays are in steps of the axis, from its start. */
typedef struct {
    const profile_store *store;
    prefix_loss prefix;
    fade_gate gate;
    const profile_sum *sum;
    double noise_moment;
    size_t count;
    uint32_t *index;     /* [count]: the place on the axis */
    double *place;       /* [count]: the same, or a period away if its centroid is */
    double *centroid;    /* [count]: where its power belongs */
    double *gain;        /* [count]: makes up for what misses the FFT window */
    double *local;       /* [count]: the power within a resolution bin about the centroid */
    bool *is_image;      /* [count]: perhaps only the image of a far stronger path */
    bool *kept;          /* [count] */
    delay_bin *by_port;  /* [tx][count]: moments about the bin, as means over the receivers */
    double *link_floors; /* [link] */
    double repeats;      /* how many times fewer independent profiles there were than counted */
    double strongest;    /* the highest of `local` */
    double *power, *fine;
    correlation_terms terms;
} profile_bins;

void profile_bins_init(profile_bins *b, const profile_store *store, prefix_loss prefix,
                       fade_arena *arena);
/* `sum` is one of the store's, and must hold a frame. */
void profile_bins_load(profile_bins *b, const profile_sum *sum);
/* One link's moments in a listed bin. */
delay_bin profile_bins_link(const profile_bins *b, size_t link, size_t entry);
/* Sets `kept`, by the mean over all ports. */
void profile_bins_keep(profile_bins *b, double threshold_db, bool with_images);
/* The same by one port's own profile. It spoils `local` and `strongest`. */
void profile_bins_keep_port(profile_bins *b, size_t tx, double threshold_db);

#endif
