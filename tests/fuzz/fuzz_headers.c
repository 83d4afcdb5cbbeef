/* Takes the input as each kind of header of a raw file: GNU Radio's, among the samples or detached,
 * SDRangel's, a PortaPack's note, and the file's own name. */
#include "fuzz_recording.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A fuzzer cannot guess a CRC, so the header is given the right one. */
static void play_sdriq(const uint8_t *data, size_t size)
{
    uint8_t bytes[64] = {0};
    memcpy(bytes, data, size < sizeof bytes ? size : sizeof bytes);
    uint32_t crc = UINT32_MAX;
    for (size_t bit = 0; bit < 8 * 28; bit++) {
        crc = crc >> 1 ^ ((crc ^ bytes[bit / 8] >> bit % 8) & 1 ? 0xEDB88320 : 0);
    }
    crc = ~crc;
    memcpy(bytes + 28, &crc, sizeof crc);
    play(put_file("a.sdriq", bytes, sizeof bytes), NULL, NAN);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint8_t samples[512];
    play(put_file("a.dat", data, size), NULL, NAN);
    put_file("b.dat.hdr", data, size);
    play(put_file("b.dat", samples, sizeof samples), NULL, NAN);
    put_file("c.TXT", data, size);
    play(put_file("c.C16", samples, sizeof samples), NULL, NAN);
    play_sdriq(data, size);

    char name[96];
    snprintf(name, sizeof name, "n%.*s.cu8", (int)(size < 80 ? size : 80),
             size ? (const char *)data : "");
    if (!strchr(name, '/')) {
        const char *path = put_file(name, samples, sizeof samples);
        play(path, NULL, NAN);
        unlink(path);
    }
    return 0;
}
