#include "models.h"

#include <locale.h>
#include <math.h>
#include <string.h>
#include <wchar.h>

static void (*const drawers[])(const picture *p, rect r) = {
    draw_overview, draw_response, draw_paths,        draw_compass, draw_bits,  draw_input,
    draw_compare,  draw_log,      draw_transmitters, draw_help,    draw_params};

enum { MARGIN = 6, ROWS_AROUND = 6 /* link, lock, position, tabs, news and keys */ };

static canvas paper;

static void expect_within(const view_model *b, size_t drawer, int32_t width, int32_t height)
{
    const rect place = {MARGIN, MARGIN, width, height};
    canvas_reset(&paper, width + 2 * MARGIN, height + 2 * MARGIN);
    canvas_fill(&paper, (rect){0, 0, paper.width, paper.height}, INKS);
    drawers[drawer](&(picture){&paper, b, &(choices){0}}, place);
    for (int32_t i = 0; i < paper.width * paper.height; i++) {
        const int32_t x = i % paper.width - MARGIN, y = i / paper.width - MARGIN;
        if (paper.cells[i].ink != INKS && (x < 0 || x >= width || y < 0 || y >= height)) {
            ck_abort_msg("view %zu at %d x %d drew at %d, %d", drawer + 1, width, height, x, y);
        }
    }
}

/* Every width to 180 and every height to 70, past which no layout changes, and the extremes. */
START_TEST(no_view_draws_outside_its_place)
{
    const view_model *b = make_model((view_model_kind)_i);
    const int32_t low = MIN_ROWS - ROWS_AROUND, wide = CANVAS_MAX_WIDTH - 2 * MARGIN,
                  tall = CANVAS_MAX_HEIGHT - 2 * MARGIN;
    for (size_t drawer = 0; drawer < FADE_COUNT(drawers) - (b->shown.n_plugins == 0); drawer++) {
        for (int32_t n = 0; n <= 100; n += _i == BOARD_CROWDED ? 1 : 10) {
            expect_within(b, drawer, MIN_COLUMNS + n, low + n * 7 % 52);
        }
        expect_within(b, drawer, MIN_COLUMNS, tall);
        expect_within(b, drawer, wide, low);
        expect_within(b, drawer, wide, tall);
    }
}
END_TEST

START_TEST(only_printable_characters_reach_the_terminal)
{
    setlocale(LC_CTYPE, "C.UTF-8");
    const view_model *b = make_model((view_model_kind)_i);
    for (uint32_t n = 0; n < 2 * VIEWS; n++) {
        paper.ascii = n >= VIEWS;
        canvas_reset(&paper, 120, 30);
        draw_screen(&(picture){&paper, b, &(choices){.view = (view)(n % VIEWS)}});
        for (int32_t i = 0; i < paper.width * paper.height; i++) {
            const uint32_t glyph = paper.cells[i].glyph;
            if (wcwidth((wchar_t)glyph) != 1 || (paper.ascii && glyph > '~')) {
                ck_abort_msg("view %u has character %#x", n % VIEWS + 1, glyph);
            }
        }
    }
}
END_TEST

START_TEST(an_unknown_figure_is_never_a_number)
{
    view_model *b = make_model(BOARD_UNKNOWN);
    b->news.text[0] = '\0';
    b->format.rate_hz = 1e6; /* the link refuses any other kind */
    b->levels[0].clipped = 0;
    b->n_antennas = 1;
    for (view v = 0; v < VIEWS; v++) {
        const char *text = screen_text(b, &(choices){.view = v}, 160, 48);
        const char *wrong = strstr(text, "nan") ? strstr(text, "nan") : strstr(text, "inf");
        ck_assert_msg(!wrong, "view %d has %.40s", v + 1, wrong ? wrong : "");
    }
}
END_TEST

START_TEST(a_small_terminal_gets_a_message)
{
    const view_model *b = make_model(BOARD_USUAL);
    ck_assert_ptr_nonnull(strstr(screen_text(b, &(choices){0}, 79, 24), "needs 80 x 24"));
    ck_assert_ptr_nonnull(strstr(screen_text(b, &(choices){0}, 80, 23), "needs 80 x 24"));
    ck_assert_str_eq(screen_text(b, &(choices){0}, 0, 0), "");
    ck_assert_str_eq(screen_text(b, &(choices){0}, 1, 1), "~\n");
}
END_TEST

START_TEST(old_figures_are_marked_stale)
{
    view_model *b = make_model(BOARD_USUAL);
    for (view v = 0; v < VIEW_LOG; v++) {
        b->now_s = 100;
        b->link.is_live = true;
        ck_assert_ptr_null(strstr(screen_text(b, &(choices){.view = v}, 80, 24), "STALE"));
        b->now_s += 2 * STALE_S;
        b->link.is_live = false;
        const char *below_link = strchr(screen_text(b, &(choices){.view = v}, 80, 24), '\n');
        ck_assert_ptr_nonnull(strstr(below_link, "STALE"));
    }
}
END_TEST

START_TEST(news_hides_no_lasting_state)
{
    view_model *b = make_model(BOARD_USUAL);
    b->shown.plugins[2].n_skipped = 3000;
    memset(b->news.text, 'a', 150);
    snprintf(b->news.text + 150, sizeof b->news.text - 150, " the end");
    const char *text = screen_text(b, &(choices){.paused = true}, 80, 24);
    ck_assert_msg(strstr(text, "PAUSED  e2 skips 75% of frames") && strstr(text, "the end"), "%s",
                  text);
}
END_TEST

static void expect_text(const view_model *b, view v, const char *wanted, bool is_there)
{
    const char *text = screen_text(b, &(choices){.view = v}, 80, 24);
    ck_assert_msg((strstr(text, wanted) != NULL) == is_there, "'%s' in\n%s", wanted, text);
}

START_TEST(figures_come_with_their_doubts)
{
    view_model *b = make_model(BOARD_USUAL);
    report *r = &b->shown.plugins[0].report;
    expect_text(b, VIEW_OVERVIEW, "95%: 400 to 600 ns", true);
    expect_text(b, VIEW_OVERVIEW, "95%: 28.0 to 33.0 deg", true);
    expect_text(b, VIEW_OVERVIEW, "700 kHz  true 700 kHz   rule of thumb 400 kHz", true);
    r->channel.measured_bw_50_hz = NAN;
    expect_text(b, VIEW_OVERVIEW, "not reached", true);
    r->channel.rms_interval_s = (fade_interval){0, 180e-9};
    r->flags = FLAG_UNRESOLVED | FLAG_CLIPPING;
    expect_text(b, VIEW_OVERVIEW, "under 180 ns", true);
    expect_text(b, VIEW_COMPARE, "under 180 ns", true);
    expect_text(b, VIEW_OVERVIEW, "over 926 kHz", true); /* 1 / (6 * 180 ns) */
    expect_text(b, VIEW_OVERVIEW, "e0: clipping unresolved", true);
}
END_TEST

START_TEST(main_shows_what_the_signal_can_give)
{
    view_model *b = make_model(BOARD_USUAL);
    b->shown.n_tx = 0;
    expect_text(b, VIEW_OVERVIEW, "Delay", false);
    expect_text(b, VIEW_OVERVIEW, "Spectrum", true);
    b->shown.n_tx = b->shown.n_rx = 1;
    for (plugin_view *s = b->shown.plugins; s < b->shown.plugins + b->shown.n_plugins; s++) {
        s->gave &= ~(1U << FIGURE_DOA);
        s->has = FADE_HAS_CHANNEL;
    }
    expect_text(b, VIEW_OVERVIEW, "N/A", false);
    expect_text(b, VIEW_OVERVIEW, "Response, tx 0 to rx 0", true);
}
END_TEST

START_TEST(a_figure_stays_with_its_plugin_or_says_so)
{
    view_model *b = make_model(BOARD_USUAL);
    const picture p = {&paper, b, &(choices){0}};
    figure_sources before = {0};
    char text[200];
    ck_assert(!notice_moves(&before, &p, text, sizeof text));
    b->shown.plugins[0].report.channel.doa_deg = NAN;
    expect_text(b, VIEW_OVERVIEW, "40.0 deg  true 30.0 deg  heard 7 s ago           e0", true);
    expect_text(b, VIEW_COMPASS, "Past bearings: e0", true);
    b->now_s += 5;
    ck_assert(!notice_moves(&before, &p, text, sizeof text));
    b->shown.plugins[0].updated_s = 0; /* switched off */
    ck_assert(notice_moves(&before, &p, text, sizeof text));
    ck_assert_ptr_nonnull(strstr(text, "DOA now from e2, not e0"));
}
END_TEST

START_TEST(packets_may_be_seconds_apart)
{
    view_model *b = make_model(BOARD_USUAL);
    b->format.type = FADE_CHANNEL_STATE;
    b->now_s += STATE_STALE_S / 2;
    expect_text(b, VIEW_OVERVIEW, "STALE", false);
    b->now_s += STATE_STALE_S;
    expect_text(b, VIEW_OVERVIEW, "STALE", true);
}
END_TEST

START_TEST(numbers_read_well)
{
    ck_assert_str_eq(format_si(357e-9, "s").text, "357 ns");
    ck_assert_str_eq(format_si(999.9e-9, "s").text, "1.00 us");
    ck_assert_str_eq(format_si(-25340, "Hz").text, "-25.3 kHz");
    ck_assert_str_eq(format_si(-1e-4, "Hz").text, "0.00 Hz");
    ck_assert_str_eq(format_si(INFINITY, "Hz").text, "N/A");
    ck_assert_str_eq(format_plain("%.1f dB", -0.01).text, "0.0 dB");
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("tui");
    TCase *tests = tcase_create("views");
    tcase_add_loop_test(tests, no_view_draws_outside_its_place, 0, BOARD_KINDS);
    tcase_add_loop_test(tests, only_printable_characters_reach_the_terminal, 0, BOARD_KINDS);
    tcase_add_test(tests, an_unknown_figure_is_never_a_number);
    tcase_add_test(tests, a_small_terminal_gets_a_message);
    tcase_add_test(tests, old_figures_are_marked_stale);
    tcase_add_test(tests, news_hides_no_lasting_state);
    tcase_add_test(tests, figures_come_with_their_doubts);
    tcase_add_test(tests, main_shows_what_the_signal_can_give);
    tcase_add_test(tests, a_figure_stays_with_its_plugin_or_says_so);
    tcase_add_test(tests, packets_may_be_seconds_apart);
    tcase_add_test(tests, numbers_read_well);
    suite_add_tcase(suite, tests);
    suite_add_tcase(suite, key_tests());
    return suite;
}
