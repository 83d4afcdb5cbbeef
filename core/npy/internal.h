/* What the reader of .npz files needs besides the public interface. */
#ifndef NPY_INTERNAL_H
#define NPY_INTERNAL_H

#include <fadescope/npy.h>

/* Takes over `fd`, also on failure. Messages do not name the file. With `integers`, those open too.
 */
fade_npy_reader *npy_adopt(int fd, const char *name, bool integers, fade_error *err);
bool npy_is_complex(const fade_npy_reader *reader);
/* The real parts of the whole array, at full precision. */
fade_status npy_read_reals(fade_npy_reader *reader, double *values, fade_error *err);

#endif
