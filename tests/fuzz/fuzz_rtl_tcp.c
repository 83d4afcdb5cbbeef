/* Takes the input as rtl_tcp's greeting. All that follows one is bare samples. */

/* NOLINTNEXTLINE(bugprone-suspicious-include): a plugin exports nothing but its descriptor */
#include "../../plugins/sources/rtl_tcp/protocol.c"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fade_error err = {0};
    const tuner_kind *tuner = size >= GREETING_BYTES ? parse_greeting(data, &err) : NULL;
    if (tuner ? !*tuner->name || tuner->lowest_hz >= tuner->highest_hz
              : size >= GREETING_BYTES && !*err.message) {
        abort();
    }
    return 0;
}
