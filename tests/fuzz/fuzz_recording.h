/* What the targets for recordings share: the readers take paths, so each input becomes a file. */
#ifndef TESTS_FUZZ_RECORDING_H
#define TESTS_FUZZ_RECORDING_H

#include <fadescope/recording.h>

#include <dirent.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static char folder[] = "/tmp/fadescope-fuzz-XXXXXX";

static void require(bool condition)
{
    if (!condition) {
        abort();
    }
}

static void remove_folder(void)
{
    DIR *listing = opendir(folder);
    if (listing) {
        for (const struct dirent *entry; (entry = readdir(listing));) {
            unlinkat(dirfd(listing), entry->d_name, 0);
        }
        closedir(listing);
    }
    rmdir(folder);
}

/* Returns its path, which lasts until the next call. */
static const char *put_file(const char *name, const void *bytes, size_t size)
{
    static char path[128];
    if (!*path) {
        require(mkdtemp(folder) && atexit(remove_folder) == 0);
    }
    snprintf(path, sizeof path, "%s/%s", folder, name);
    /* Some file systems flush a file that is emptied and written again. */
    unlink(path);
    FILE *file = fopen(path, "wb");
    require(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
    return path;
}

/* Reads the start of the recording twice, and holds every block to its contract. */
static void play(const char *path, const char *format, double rate_hz)
{
    const fade_recording_options options = {sizeof options, format, rate_hz, NAN, 0, NULL};
    fade_error err = {0};
    fade_recording *recording = fade_recording_open(path, &options, &err);
    if (!recording) {
        require(err.code > FADE_END && *err.message);
        return;
    }
    uint64_t next_index = 0;
    for (int pass = 0; pass < 2; pass++) {
        fade_block b;
        for (int i = 0; i < 16 && fade_recording_read(recording, &b, &err) == FADE_OK; i++) {
            const size_t size = b.n_samples * b.n_channels * fade_sample_size(b.type);
            require(size > 0 && b.n_channels <= FADE_MAX_CHANNELS && b.sample_index >= next_index);
            require(b.rate_hz >= 1 && isfinite(b.rate_hz) && !isinf(b.carrier_hz));
            (void)((const volatile uint8_t *)b.data)[size - 1];
            next_index = b.sample_index + b.n_samples;
        }
        fade_recording_rewind(recording, &err);
    }
    fade_recording_close(recording);
}

#endif
