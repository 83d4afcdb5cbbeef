/* The subcommands, one file each. */
#ifndef CLI_COMMANDS_H
#define CLI_COMMANDS_H

#include "args.h"

exit_status run_analyze(const arguments *args);
exit_status run_bench(const arguments *args);
exit_status run_calibrate(const arguments *args);
exit_status run_capture(const arguments *args);
exit_status run_check(const arguments *args);
exit_status run_demo(const arguments *args);
exit_status run_host(const arguments *args);
exit_status run_keygen(const arguments *args);
exit_status run_plugins(const arguments *args);
exit_status run_record(const arguments *args);
exit_status run_report(const arguments *args);
exit_status run_scan(const arguments *args);
exit_status run_sweep(const arguments *args);
exit_status run_tune(const arguments *args);
exit_status run_watch(const arguments *args);

/* What some of them lend to others. */
fade_status check_configuration(const arguments *args, bool thoroughly, fade_error *err);
void print_params(const param_table *table, int indent);

#endif
