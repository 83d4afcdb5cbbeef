/* matio allocates and loops for whatever counts a version 5 file claims, and gives what it could
 * not read as if it were data. So the file is first checked to hold all that it claims. */
#ifndef CORE_CSI_MAT_CHECK_H
#define CORE_CSI_MAT_CHECK_H

#include <fadescope/base.h>

/* Other versions pass. */
fade_status mat_check(int fd, fade_error *err);

#endif
