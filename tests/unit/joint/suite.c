#include "testbed.h"

Suite *test_suite(void)
{
    Suite *suite = suite_create("joint");
    suite_add_tcase(suite, accuracy_tests());
    suite_add_tcase(suite, detection_tests());
    suite_add_tcase(suite, output_tests());
    suite_add_tcase(suite, realism_tests());
    suite_add_tcase(suite, robustness_tests());
    return suite;
}
