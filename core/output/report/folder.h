/* Writes the files of one report. */
#ifndef CORE_OUTPUT_REPORT_FOLDER_H
#define CORE_OUTPUT_REPORT_FOLDER_H

#include "places.h"
#include "settings/inputs.h"

typedef struct {
    const char *path;
    bool replaces; /* files that exist, but never an input */
    input_files given;
    size_t n_threads;
    const fade_log *log;
} report_folder;

/* Checks what can be known before the inputs are read, and makes the folder. */
fade_status report_prepare(const report_folder *folder, fade_error *err);
/* Names the places and writes every file, or none if one may not be replaced. Without gnuplot it
 * warns, and writes the pictures' numbers alone. */
fade_status report_write(const report_folder *folder, report_input *inputs, size_t n_inputs,
                         fade_error *err);

#endif
