/* Takes the input as our own log, whose records are also the link's snapshots. */
#include "fuzz_csi.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return read_as("fadescope", data, size);
}
