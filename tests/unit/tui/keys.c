#include "models.h"

#include <fadescope/dsp.h>

/* Returns the last key's command, which lasts until the next call. */
static const ui_command *type(choices *c, const view_model *b, const char *keys)
{
    static ui_command last;
    for (; *keys; keys++) {
        last = press_key(c, b, *keys);
    }
    return &last;
}

START_TEST(e_steps_through_what_the_view_can_show)
{
    const view_model *b = make_model(BOARD_USUAL);
    choices c = {0};
    type(&c, b, "e");
    ck_assert_uint_eq(c.stage, 2);
    type(&c, b, "e");
    ck_assert_uint_eq(c.stage, 0);
    type(&c, b, "5e"); /* d3 was on show */
    ck_assert_uint_eq(c.stage, 4);
    type(&c, b, "7ee");
    ck_assert_uint_eq(c.stage, 1);
}
END_TEST

START_TEST(keys_become_settings)
{
    const view_model *b = make_model(BOARD_USUAL);
    choices c = {0};
    ck_assert_int_eq(type(&c, b, " ")->kind, COMMAND_NONE);
    ck_assert_int_eq(type(&c, b, "7? ")->kind, COMMAND_NONE);
    ck_assert_str_eq(type(&c, b, "?e ")->text, "estimators.1.enabled=true");
    ck_assert_str_eq(type(&c, b, "eep ")->text, "detectors.0.enabled=false");
    ck_assert(!c.paused);
    ck_assert_str_eq(type(&c, b, "\n\n12\n")->text, "detectors.0.every=12");
    ck_assert_int_eq(type(&c, b, "\nq\x1b")->kind, COMMAND_NONE);
    ck_assert(!c.quits);
    press_key(&c, b, PRESS_DOWN);
    ck_assert_str_eq(type(&c, b, "\n")->text, "detectors.0.smooth=false");
}
END_TEST

START_TEST(keys_steer_a_recording)
{
    view_model *b = make_model(BOARD_USUAL);
    choices c = {0};
    ck_assert_int_eq(type(&c, b, "].+")->kind, COMMAND_NONE);
    b->playback =
        (playback_view){true, false, true, .position_s = 3, .duration_s = 100, .speed = 3};
    ck_assert_str_eq(type(&c, b, "]")->text, "8");
    ck_assert_str_eq(type(&c, b, "[")->text, "0");
    ck_assert_str_eq(type(&c, b, "+")->text, "4");
    ck_assert_str_eq(type(&c, b, "-")->text, "2");
    ck_assert_int_eq(type(&c, b, "j12\n")->kind, COMMAND_POSITION);
    ck_assert_int_eq(type(&c, b, " ")->kind, COMMAND_PAUSED);
    ck_assert_int_eq(type(&c, b, "7 ")->kind, COMMAND_SET);
    b->link.ended = true;
    ck_assert_int_eq(type(&c, b, "p")->kind, COMMAND_POSITION);
    ck_assert(!c.paused);
}
END_TEST

START_TEST(any_keys_keep_the_choices_within_a_changing_model)
{
    static const int32_t keys[] = {'1', '2', '5',  '6',  '7',      '8',        'e',       'E', 'a',
                                   'A', ' ', '\n', '\n', '?',      '\t',       'f',       '9', 't',
                                   'j', ']', 27,   0xff, PRESS_UP, PRESS_DOWN, PRESS_BACK};
    fade_rng rng = fade_rng_seed(7, 0);
    choices c = {0};
    for (uint32_t round = 0; round < 30; round++) {
        const view_model *b = make_model((view_model_kind)(round * 2 % 3));
        fit_choices(&c, b);
        for (uint32_t n = 0; n < 300; n++) {
            press_key(&c, b, keys[(size_t)(fade_rng_uniform(&rng) * 1e6) % FADE_COUNT(keys)]);
            if (n % 30 == 0) {
                ck_assert(b->shown.n_plugins ? c.stage < b->shown.n_plugins
                                             : c.sheet != SHEET_PARAMS);
                screen_text(b, &c, MIN_COLUMNS, MIN_ROWS);
            }
        }
    }
}
END_TEST

TCase *key_tests(void)
{
    TCase *tests = tcase_create("keys");
    tcase_add_test(tests, e_steps_through_what_the_view_can_show);
    tcase_add_test(tests, keys_become_settings);
    tcase_add_test(tests, keys_steer_a_recording);
    tcase_add_test(tests, any_keys_keep_the_choices_within_a_changing_model);
    return tests;
}
