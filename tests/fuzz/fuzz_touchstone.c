/* Takes the input as a Touchstone file. */
#include "fuzz_csi.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return read_as("touchstone", data, size);
}
