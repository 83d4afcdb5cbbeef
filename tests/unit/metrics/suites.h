#ifndef TESTS_METRICS_SUITES_H
#define TESTS_METRICS_SUITES_H

#include "suite.h"

TCase *profile_tests(void);
TCase *meter_tests(void);
TCase *neighbour_tests(void);

#endif
