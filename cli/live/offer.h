/* For a radio with no carrier: scans, and lets the user choose from what is on the air. */
#ifndef CLI_LIVE_OFFER_H
#define CLI_LIVE_OFFER_H

#include "args.h"

/* On EXIT_DONE, *chosen is scan's `found` event, which the caller owns, or NULL if the user wants
 * none. With nobody to ask, it is the strongest. */
exit_status offer_transmitters(const arguments *args, json_t **chosen);

#endif
