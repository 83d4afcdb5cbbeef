/* Takes the input as one message from a capture. What is accepted must survive a round trip. */
#include "ipc/wire.h"

#include "frontend/samples.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void use_samples(const wire_message *m)
{
    const size_t count = m->block.n_samples * m->block.n_channels;
    uint8_t *copy = malloc(WIRE_HEADER_BYTES + m->body_size);
    fade_cf *values = malloc((count + 1) * sizeof *values);
    if (!copy || !values || block_fault(&m->block)) {
        abort();
    }
    block_to_floats(&m->block, 0, count, values);
    wire_write_header(m, copy);
    memcpy(copy + WIRE_HEADER_BYTES, m->body, m->body_size);
    wire_message again;
    if (wire_parse(copy, WIRE_HEADER_BYTES + m->body_size, &again, NULL) != FADE_OK ||
        !same_format(&again.block, &m->block) || again.stream_id != m->stream_id ||
        again.block.sample_index != m->block.sample_index) {
        abort();
    }
    free(values);
    free(copy);
}

static void use_info(const wire_message *m)
{
    static stream_info parsed, copy;
    if (info_parse(m->body, m->body_size, &parsed, NULL) == FADE_OK) {
        stream_info_copy(&copy, &parsed);
        if (copy.stream.n_channels > FADE_MAX_CHANNELS || copy.n_paths > FADE_MAX_PATHS) {
            abort();
        }
        free(info_to_text(&copy));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    wire_message m;
    fade_error err;
    if (wire_parse(data, size, &m, &err) == FADE_OK) {
        (m.kind == WIRE_SAMPLES ? use_samples : use_info)(&m);
    }
    return 0;
}
