/* Takes the input as a Heimdall stream, cut into pieces of uneven size, and as an .iqf file. */
#include "fuzz_recording.h"

/* NOLINTBEGIN(bugprone-suspicious-include): a plugin exports nothing but its descriptor */
#include "../../plugins/sources/kraken/frame.c"
/* NOLINTEND(bugprone-suspicious-include) */

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void use_frame(const frame *f, fade_heimdall *sequence, fade_block *last)
{
    const uint64_t end = last->sample_index + last->n_samples;
    const fade_heimdall_kind kind = fade_heimdall_place(sequence, f->head, last);
    if (kind == FADE_HEIMDALL_SKIPPED || kind == FADE_HEIMDALL_DUMMY) {
        return;
    }
    require(last->sample_index >= end && last->time_ns >= 0 && f->payload);
    for (size_t t = 0; t < last->n_samples; t++) {
        fade_cf values[32];
        frame_interleave(f, last, t, 1, values);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    frame f = {0};
    fade_arena arena = {0};
    fade_heimdall *sequence = fade_heimdall_create(&arena);
    fade_block last = {0};
    for (size_t at = 0; at < size;) {
        size_t count = 0;
        uint8_t *space = frame_space(&f, &count);
        if (!space || count == 0) {
            abort();
        }
        const size_t piece = 1 + (at * 31 + size) % 1500;
        count = count < piece ? count : piece;
        count = count < size - at ? count : size - at;
        memcpy(space, data + at, count);
        at += count;
        fade_error err;
        if (frame_advance(&f, count, &err) == FADE_OK) {
            use_frame(&f, sequence, &last);
            f.filled = 0;
        }
    }
    frame_free(&f);
    fade_arena_free(&arena);
    play(put_file("a.iqf", data, size), NULL, NAN);
    return 0;
}
