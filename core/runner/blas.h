/* OpenBLAS maps a large buffer for each thread that is inside it, and when that fails it tries
 * again for ever. So under a limit on the address space, the buffers that fit are mapped in advance
 * and the threads take turns. Without a limit these calls do nothing. */
#ifndef CORE_RUNNER_BLAS_H
#define CORE_RUNNER_BLAS_H

#include <fadescope/base.h>

/* Whether `ulimit -v` or `ulimit -d` is in force. */
bool address_space_is_limited(void);
/* Call it before blas_enter. It fails when not even one buffer fits. */
fade_status blas_prepare(fade_error *err);
void blas_enter(void);
void blas_leave(void);

#endif
