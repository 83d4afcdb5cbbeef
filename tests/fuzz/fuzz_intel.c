/* Takes the input as an Intel 5300's log. */
#include "fuzz_csi.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return read_as("intel", data, size);
}
