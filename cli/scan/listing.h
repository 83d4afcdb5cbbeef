/* What a scan has found, as a table or as events. */
#ifndef CLI_SCAN_LISTING_H
#define CLI_SCAN_LISTING_H

#include "args.h"

/* Strongest first. It gives each its `watch` command. */
void print_found(const arguments *args, json_t *found);

#endif
