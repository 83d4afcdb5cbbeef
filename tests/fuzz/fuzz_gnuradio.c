/* Takes the input as one message from a GNU Radio sink that passes tags. */
#include "ipc/gnuradio.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    gnuradio_header h, alone;
    if (!gnuradio_parse(data, size, &h)) {
        return 0;
    }
    /* The header owes nothing to the samples after it, and needs its last byte. */
    if (h.size > size || h.rate_hz > 1e12 || h.carrier_hz > 1e12 ||
        !gnuradio_parse(data, h.size, &alone) || alone.size != h.size ||
        gnuradio_parse(data, h.size - 1, &alone)) {
        abort();
    }
    return 0;
}
