/* The wording of the receiver's events. */
#ifndef CORE_PIPELINE_ANNOUNCE_H
#define CORE_PIPELINE_ANNOUNCE_H

#include "sink.h"

/* One line on what the frames are: "LTE cell 301, FDD, 100 PRB, 2 ports". */
void describe_shape(const frame_shape *shape, char *text, size_t size);
void announce_lock(const sink *to, const frame_shape *shape, const acquisition *found,
                   const frame_facts *first);

#endif
