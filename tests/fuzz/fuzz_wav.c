/* Takes the input as a WAV file, and as bladeRF's CSV. */
#include "fuzz_recording.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    play(put_file("a.wav", data, size), NULL, NAN);
    play(put_file("a.csv", data, size), "bladerf", 1e6);
    return 0;
}
