#include "link.h"
#include "suite.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

enum { MAX_TAPS = 9, RAYS = 8 };

/* EVA and ETU are from TS 36.101 annex B.2. */
static const struct {
    size_t n_taps;
    double delays_ns[MAX_TAPS], powers_db[MAX_TAPS];
} profiles[] = {
    [CHANNEL_STILL] = {1, {0}, {0}},
    [CHANNEL_FLAT] = {1, {0}, {0}},
    [CHANNEL_EVA] = {9,
                     {0, 30, 150, 310, 370, 710, 1090, 1730, 2510},
                     {0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9}},
    [CHANNEL_ETU] = {9,
                     {0, 50, 120, 200, 230, 500, 1600, 2300, 5000},
                     {-1, -1, -1, 0, 0, 0, -3, -5, -7}},
    [CHANNEL_EVEN] = {6, {0, 1000, 2000, 3000, 4000, 5000}, {0}},
};

static size_t grid_size(const radio_link *l)
{
    return (size_t)l->layout.n_symbols * l->layout.n_subcarriers;
}

static bool is_pilot(grid_kind grid, size_t symbol, size_t k)
{
    if (grid == GRID_TEDS) {
        return symbol % 3 == 0 && k % 2 == symbol / 3 % 2;
    }
    return grid == GRID_UPLINK ? symbol % 7 == 3
                               : (symbol % 7 == 0 && k % 6 == 0) || (symbol % 7 == 4 && k % 6 == 3);
}

static fade_cf random_qpsk(fade_rng *rng)
{
    const uint64_t bits = fade_rng_bits(rng);
    return CMPLXF(bits & 1 ? -1.0F : 1.0F, bits & 2 ? -1.0F : 1.0F) / sqrtf(2);
}

static void make_layout(radio_link *l)
{
    const link_spec *s = &l->spec;
    const bool teds = s->grid == GRID_TEDS;
    const uint32_t n_symbols = s->n_symbols ? s->n_symbols : teds ? 34 : 14;
    const uint32_t width = s->n_subcarriers ? s->n_subcarriers : teds ? 16 : 72;
    const double symbol_s = teds ? 1 / 2400.0 : 1e-3 / 14, spacing_hz = teds ? 2700 : 15e3;
    const double prefix_s = symbol_s - 1 / spacing_hz;
    double *freqs_hz = fade_arena_alloc(&l->arena, width, sizeof *freqs_hz);
    double *times_s = fade_arena_alloc(&l->arena, n_symbols, sizeof *times_s);
    fade_cf *pilots = fade_arena_alloc(&l->arena, (size_t)n_symbols * width, sizeof *pilots);
    l->elements = fade_arena_alloc(&l->arena, n_symbols, width);
    size_t n_data = 0;
    for (size_t i = 0; i < (size_t)n_symbols * width; i++) {
        const size_t symbol = i / width, k = i % width;
        const bool pilot = is_pilot(s->grid, symbol, k),
                   above_dc = s->grid == GRID_LTE && k >= width / 2;
        freqs_hz[k] = ((double)k - floor(width / 2.0) + above_dc) * spacing_hz;
        times_s[symbol] = ((double)symbol + 0.5) * symbol_s;
        pilots[i] = pilot ? random_qpsk(&l->rng) : 0;
        l->elements[i] = pilot ? FADE_ELEMENT_PILOT : FADE_ELEMENT_DATA;
        n_data += !pilot;
    }
    l->layout = (fade_layout){
        .struct_size = sizeof l->layout,
        .n_tx = 1,
        .n_rx = s->n_rx ? s->n_rx : 2,
        .n_symbols = n_symbols,
        .n_subcarriers = width,
        .freqs_hz = freqs_hz,
        .times_s = times_s,
        .pilots = pilots,
        .elements = l->elements,
        .frame_period_s = n_symbols * symbol_s,
        .carrier_hz = NAN,
        .delay_min_s = -prefix_s / 2,
        .delay_max_s = 1.5 * prefix_s,
        .prefix_s = prefix_s,
        .sample_period_s = 1 / (2 * width * spacing_hz),
        .modulation = s->modulation ? s->modulation : FADE_QPSK,
        .spreading = s->grid == GRID_UPLINK ? FADE_SPREAD_DFT : FADE_SPREAD_NONE,
        .n_data = n_data,
    };
}

radio_link *link_create(link_spec spec)
{
    fade_arena arena = {0};
    radio_link *l = fade_arena_alloc(&arena, 1, sizeof *l);
    *l = (radio_link){.spec = spec, .arena = arena, .rng = fade_rng_seed(5, 0)};
    make_layout(l);
    const size_t n = grid_size(l) * l->layout.n_rx;
    l->received = fade_arena_alloc(&l->arena, n, sizeof *l->received);
    l->interferer = fade_arena_alloc(&l->arena, n, sizeof *l->interferer);
    l->sent = fade_arena_alloc(&l->arena, grid_size(l), sizeof *l->sent);
    l->data = fade_arena_alloc(&l->arena, grid_size(l), sizeof *l->data);
    l->bits = fade_arena_alloc(&l->arena, grid_size(l), l->layout.modulation);
    l->truth = (fade_estimate){.struct_size = sizeof l->truth,
                               .has = FADE_HAS_CHANNEL,
                               .channel = fade_arena_alloc(&l->arena, n, sizeof(fade_cf))};
    l->frame = (fade_frame){.struct_size = sizeof l->frame,
                            .times_s = l->layout.times_s,
                            .received = l->received,
                            .pilots = l->layout.pilots};
    ck_assert(!l->arena.failed);
    return l;
}

void link_destroy(radio_link *l)
{
    fade_arena_free(&l->arena);
}

/* Gaussian rays from random directions make a tap exactly Rayleigh, with a Jakes spectrum. */
static void add_tap(radio_link *l, double delay_s, double power_lin, fade_cf *channel)
{
    const fade_layout *layout = &l->layout;
    const link_spec *s = &l->spec;
    fade_cf *ramp = l->sent, *course = l->data;
    for (size_t k = 0; k < layout->n_subcarriers; k++) {
        ramp[k] = fade_turn(-layout->freqs_hz[k] * (delay_s + s->delay_s));
    }
    for (size_t rx = 0; rx < layout->n_rx; rx++, channel += grid_size(l)) {
        memset(course, 0, layout->n_symbols * sizeof *course);
        const int n_rays = s->channel == CHANNEL_STILL ? 1 : RAYS;
        for (int ray = 0; ray < n_rays; ray++) {
            fade_cf gain =
                n_rays > 1 ? fade_rng_gauss(&l->rng) : fade_turn(fade_rng_uniform(&l->rng));
            const double hz =
                s->shift_hz + s->doppler_hz * cos(2 * FADE_PI * fade_rng_uniform(&l->rng));
            const fade_cf step = fade_turn(hz * layout->frame_period_s / layout->n_symbols);
            for (size_t symbol = 0; symbol < layout->n_symbols; symbol++, gain *= step) {
                course[symbol] += gain;
            }
        }
        const fade_cf scale = (float)sqrt(power_lin / n_rays);
        cblas_cgeru(CblasRowMajor, (int)layout->n_symbols, (int)layout->n_subcarriers, &scale,
                    course, 1, ramp, 1, channel, (int)layout->n_subcarriers);
    }
}

static void draw_channel(radio_link *l, double power_lin, fade_cf *channel)
{
    const size_t n_taps = profiles[l->spec.channel].n_taps;
    const double *powers_db = profiles[l->spec.channel].powers_db;
    double total = 0;
    for (size_t i = 0; i < n_taps; i++) {
        total += pow(10, powers_db[i] / 10);
    }
    memset(channel, 0, grid_size(l) * l->layout.n_rx * sizeof *channel);
    for (size_t i = 0; i < n_taps && power_lin > 0; i++) {
        add_tap(l, 1e-9 * profiles[l->spec.channel].delays_ns[i],
                power_lin * pow(10, powers_db[i] / 10) / total, channel);
    }
}

static void spread_rows(radio_link *l)
{
    const size_t width = l->layout.n_subcarriers;
    fade_fft *fft = fade_fft_create(width, FADE_FFT_FORWARD);
    for (fade_cf *row = l->data; row < l->data + l->layout.n_data; row += width) {
        fade_fft_run(fft, row, l->sent);
        for (size_t k = 0; k < width; k++) {
            row[k] = l->sent[k] / sqrtf((float)width);
        }
    }
    fade_fft_destroy(fft);
}

const fade_frame *link_send(radio_link *l)
{
    const fade_layout *layout = &l->layout;
    const size_t size = grid_size(l);
    draw_channel(l, 1, l->truth.channel);
    draw_channel(l, l->spec.interferer_lin, l->interferer);
    for (size_t i = 0; i < layout->n_data * layout->modulation; i++) {
        l->bits[i] = fade_rng_bits(&l->rng) & 1;
    }
    fade_qam_map(layout->modulation, l->bits, l->data, layout->n_data);
    if (layout->spreading == FADE_SPREAD_DFT) {
        spread_rows(l);
    }
    l->truth.noise_power_lin = pow(10, -l->spec.snr_db / 10);
    const float noise = (float)sqrt(l->truth.noise_power_lin);
    for (size_t i = 0, n_data = 0; i < size; i++) {
        const fade_cf other = random_qpsk(&l->rng);
        l->sent[i] = l->elements[i] == FADE_ELEMENT_DATA ? l->data[n_data++] : layout->pilots[i];
        for (size_t at = i; at < size * layout->n_rx; at += size) {
            l->received[at] = l->truth.channel[at] * l->sent[i] + l->interferer[at] * other +
                              noise * fade_rng_gauss(&l->rng);
        }
    }
    l->frame.time_s = (double)++l->frame.index * layout->frame_period_s;
    return &l->frame;
}

/* The inverse of a rank-one covariance plus noise, by the Sherman-Morrison formula. */
static int genie_errors(const radio_link *l, size_t element)
{
    fade_cf hs = 0, hg = 0, gs = 0;
    float gg = (float)l->truth.noise_power_lin;
    for (size_t at = element; at < grid_size(l) * l->layout.n_rx; at += grid_size(l)) {
        hs += conjf(l->truth.channel[at]) * l->received[at];
        hg += conjf(l->truth.channel[at]) * l->interferer[at];
        gs += conjf(l->interferer[at]) * l->received[at];
        gg += fade_power(l->interferer[at]);
    }
    const fade_cf sum = hs - hg * gs / gg, sent = l->sent[element];
    return (crealf(sum) * crealf(sent) < 0) + (cimagf(sum) * cimagf(sent) < 0);
}

void link_count(const radio_link *l, const fade_detection *detection, link_score *score)
{
    const size_t n_bits = l->layout.n_data * l->layout.modulation;
    bool finite = true;
    for (size_t i = 0; i < n_bits; i++) {
        const float llr = detection->llr[i];
        finite &= isfinite(llr);
        score->errors += (llr < 0) != l->bits[i];
        score->expected_errors += fabsf(llr) < 20 ? 1 / (1 + expf(fabsf(llr))) : 0;
    }
    ck_assert(finite);
    for (size_t i = 0; i < grid_size(l); i++) {
        score->genie_errors += l->elements[i] == FADE_ELEMENT_DATA ? genie_errors(l, i) : 0;
    }
    score->bits += (double)n_bits;
    if (isnan(detection->sinr_before_db) || isnan(detection->sinr_after_db)) {
        return;
    }
    const double weight = 1 / ++score->n_measured;
    score->before_lin += weight * (pow(10, detection->sinr_before_db / 10) - score->before_lin);
    score->after_lin += weight * (pow(10, detection->sinr_after_db / 10) - score->after_lin);
}

link_score link_run(link_spec spec, const char *yaml, int n_frames)
{
    radio_link *l = link_create(spec);
    rig *r = rig_create(yaml, &l->layout, NULL);
    link_score score = {0};
    for (int i = 0; i < n_frames; i++) {
        const fade_frame *frame = link_send(l);
        link_count(l, rig_detect(r, frame, rig_plugin(r)->parts ? &l->truth : NULL), &score);
    }
    rig_destroy(r);
    link_destroy(l);
    return score;
}

void expect_refusal(const char *yaml, const fade_layout *layout, const char *reason)
{
    fade_error err = {0};
    ck_assert_ptr_null(rig_create(yaml, layout, &err));
    ck_assert_msg(strstr(err.message, reason) != NULL, "refused with: %s", err.message);
}
