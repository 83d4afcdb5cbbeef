/* The dashboard's side of the host: a view of each transmitter, and which of them is on show. */
#ifndef TUI_BOARD_H
#define TUI_BOARD_H

#include "view_model.h"

typedef struct {
    view_model model; /* its `shown` stands in while no transmitter has given a result */
    stream_view *streams[MAX_TRANSMITTERS]; /* in the order of their numbers */
    uint32_t n_streams, n_numbered;
    uint32_t on_show; /* a number, or 0 */
    bool was_chosen;
    uint32_t n_true_paths; /* a simulator's, strongest first */
    fade_path true_paths[FADE_MAX_PATHS];
} board;

board *board_create(void);
void board_destroy(board *b); /* accepts NULL */
/* Takes a view: a result with a profile. */
void board_add_result(board *b, const result *r);
/* Follows the pipeline's streams and plugins. `elapsed_s` is the time since the last call. */
void board_update(board *b, pipeline *p, double elapsed_s);
/* A recording has jumped, so the figures are those of another place in it. */
void board_outdate(board *b);
/* What the screen draws, for this transmitter and antenna pair. */
void board_read(board *b, uint32_t transmitter, uint32_t link, view_model *copy);

#endif
