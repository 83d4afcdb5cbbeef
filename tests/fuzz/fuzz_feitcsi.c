/* Takes the input as FeitCSI's log. */
#include "fuzz_csi.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return read_as("feitcsi", data, size);
}
