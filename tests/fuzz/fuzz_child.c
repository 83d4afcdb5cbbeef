/* Takes the input as all that a plugin's process can give the host: a reply, whose text may be a
 * description, and the contents of the shared memory. */
#include "loader/buffers.h"
#include "loader/protocol.h"
#include "loader/values.h"
#include "runner/exchange.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void bind_defaults(fade_arena *arena, const param_table *table)
{
    for (size_t i = 0; i < table->count; i++) {
        char text[128];
        bind_value(arena, NULL, param_row(table, i), table->stride, table->target, NULL);
        param_format(param_row(table, i), table->target, text, sizeof text);
    }
}

/* What is accepted must be usable, and must survive a round trip. */
static void use_description(const char *text)
{
    fade_arena arena = {0};
    described first, second;
    if (description_parse(text, &arena, &first, NULL) == FADE_OK) {
        char *again = description_to_text(&first.description), *values = NULL;
        size_t size = 0;
        param_table table = first.description.params;
        table.target = fade_arena_alloc(&arena, first.description.config_size, 1);
        FILE *out = open_memstream(&values, &size);
        bind_defaults(&arena, &table);
        if (!values_write(&table, out) || fclose(out) != 0 ||
            description_parse(again, &arena, &second, NULL) != FADE_OK ||
            !description_fits(&first.description, &second.description)) {
            abort();
        }
        free(values);
        free(again);
    }
    fade_arena_free(&arena);
}

static void use_results(const uint8_t *data, size_t size)
{
    static const double freqs_hz[] = {0, 15e3, 30e3, 45e3}, times_s[] = {0, 1e-4};
    static const fade_layout layout = {.n_tx = 1,
                                       .n_rx = 2,
                                       .n_symbols = FADE_COUNT(times_s),
                                       .n_subcarriers = FADE_COUNT(freqs_hz),
                                       .freqs_hz = freqs_hz,
                                       .times_s = times_s,
                                       .modulation = FADE_QPSK,
                                       .n_data = 4};
    fade_arena arena = {0};
    uint8_t *memory = fade_arena_alloc(&arena, exchange_in(NULL, &layout).size, 1);
    const exchange x = exchange_in(memory, &layout);
    /* The input starts at the results, and runs on over the arrays. */
    const size_t start = offsetof(exchange_head, estimate);
    memcpy(memory + start, data, size < x.size - start ? size : x.size - start);
    fade_estimate estimate, kept;
    fade_detection detection;
    estimate_alloc(&estimate, &layout, &arena);
    estimate_alloc(&kept, &layout, &arena);
    detection_alloc(&detection, &layout, &arena);
    estimate_clear(&estimate, UINT32_MAX);
    exchange_take_estimate(&x, &estimate);
    if (!estimate_fault(&estimate, &layout)) {
        estimate_copy(&kept, &estimate, &layout, UINT32_MAX);
    }
    exchange_take_detection(&x, &detection);
    detection_fault(&detection, &layout);
    if (!memchr(estimate.note, 0, FADE_NOTE_SIZE) || !memchr(detection.note, 0, FADE_NOTE_SIZE)) {
        abort();
    }
    fade_arena_free(&arena);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *packet = malloc(size + 1);
    if (!packet) {
        abort();
    }
    child_reply reply;
    const char *text = reply_parse(memcpy(packet, data, size), size, 1, &reply);
    if (text) {
        use_description(text);
    }
    free(packet);
    use_results(data, size);
    return 0;
}
