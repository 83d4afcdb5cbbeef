/* Takes the input as a Heimdall stream, cut into pieces of uneven size. */

/* NOLINTBEGIN(bugprone-suspicious-include): a plugin exports nothing but its descriptor */
#include "../../plugins/sources/kraken/frame.c"
#include "../../plugins/sources/kraken/sequence.c"
/* NOLINTEND(bugprone-suspicious-include) */

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void use_frame(const frame *f, sequence *s)
{
    const uint64_t end = s->sample_index + s->last.n_samples;
    sequence_add(s, &f->header);
    if (!f->header.usable) {
        return;
    }
    if (s->sample_index < end || sequence_time_ns(s, f->header.n_samples) < 0) {
        abort();
    }
    for (size_t t = 0; t < f->header.n_samples; t++) {
        fade_cf values[MAX_ANTENNAS];
        frame_interleave(f, t, 1, values);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    frame f = {0};
    sequence s = {0};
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
            use_frame(&f, &s);
            f.filled = 0;
        }
    }
    frame_free(&f);
    return 0;
}
