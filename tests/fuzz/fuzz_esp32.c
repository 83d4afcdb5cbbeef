/* Takes the input as an ESP32's lines. */
#include "fuzz_csi.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return read_as("esp32", data, size);
}
