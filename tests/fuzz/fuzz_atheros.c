/* Takes the input as an Atheros log. */
#include "fuzz_csi.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return read_as("atheros", data, size);
}
