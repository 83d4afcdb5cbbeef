/* Takes the input as a pair's metadata, as a collection and as an archive. */
#include "fuzz_recording.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static bool has_samples;
    if (!has_samples) {
        static const uint8_t samples[4096];
        static const char meta[] =
            "{\"global\": {\"core:datatype\": \"ci8\", \"core:sample_rate\": 1e6}}";
        put_file("a.sigmf-data", samples, sizeof samples);
        put_file("b.sigmf-data", samples, sizeof samples);
        put_file("b.sigmf-meta", meta, sizeof meta - 1);
        has_samples = true;
    }
    play(put_file("a.sigmf-meta", data, size), NULL, NAN);
    play(put_file("a.sigmf-collection", data, size), NULL, NAN);
    play(put_file("a.sigmf", data, size), NULL, NAN);
    return 0;
}
