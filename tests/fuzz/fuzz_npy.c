/* Takes the input as a .npy file, and reads its entries forwards and backwards. */
#include <fadescope/npy.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void read_all(fade_npy_reader *reader, size_t file_bytes)
{
    size_t n_dims = 0, count = 1;
    const size_t *shape = fade_npy_shape(reader, &n_dims);
    for (size_t axis = 0; axis < n_dims; axis++) {
        count *= shape[axis];
    }
    /* What opens is whole, so it reads, and claims no more values than it has bytes. */
    fade_cf *values = count && count <= file_bytes ? malloc(count * sizeof *values) : NULL;
    if (!values || fade_npy_read(reader, shape[0] - 1, 1, values, NULL) != FADE_OK ||
        fade_npy_read(reader, 0, shape[0], values, NULL) != FADE_OK ||
        fade_npy_read(reader, shape[0], 1, values, NULL) == FADE_OK) {
        abort();
    }
    free(values);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const int fd = memfd_create("npy", MFD_CLOEXEC);
    if (fd < 0 || write(fd, data, size) != (ssize_t)size) {
        abort();
    }
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    fade_error err = {0};
    fade_npy_reader *reader = fade_npy_open(path, &err);
    if (reader) {
        read_all(reader, size);
    } else if (!err.message[0]) {
        abort();
    }
    fade_npy_close(reader);
    close(fd);
    return 0;
}
