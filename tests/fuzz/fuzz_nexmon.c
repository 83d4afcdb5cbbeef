/* Takes the input as a capture of Nexmon's datagrams. */
#include "fuzz_csi.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return read_as("nexmon", data, size);
}
