/* What the targets for channel state share: the input is a file of one format. */
#ifndef TESTS_FUZZ_CSI_H
#define TESTS_FUZZ_CSI_H

#include <fadescope/csi.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Every snapshot must be sound, and a failure must have a message. */
static int read_as(const char *format, const uint8_t *data, size_t size)
{
    const int fd = memfd_create(format, MFD_CLOEXEC);
    if (fd < 0 || write(fd, data, size) != (ssize_t)size) {
        abort();
    }
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    fade_csi_recognise(path);
    const fade_csi_options options = {.struct_size = sizeof options, .format = format};
    fade_error err = {0};
    fade_csi_reader *reader = fade_csi_open(path, &options, &err);
    fade_status status = reader ? FADE_OK : FADE_ERR_FORMAT;
    double time_s = -INFINITY;
    /* A compressed array can hold many snapshots in few bytes. */
    for (size_t reads = 0; status <= FADE_AGAIN && reads <= size; reads++) {
        const fade_channel_state *s = NULL;
        status = fade_csi_read(reader, &s, &err);
        if (s && (fade_channel_state_fault(s) || s->time_s < time_s)) {
            abort();
        }
        if (s) {
            (void)((const volatile float *)
                       s->values)[2 * (size_t)s->n_tx * s->n_rx * s->n_subcarriers - 1];
            time_s = s->time_s;
        }
    }
    if (status > FADE_END && !err.message[0]) {
        abort();
    }
    fade_csi_close(reader);
    close(fd);
    return 0;
}

#endif
