/* Files that are not SigMF, and the formats that a user can name. `err` is never NULL here. */
#ifndef RECORDING_RAW_H
#define RECORDING_RAW_H

#include "reader.h"

/* Each option as a flag, and as a key of the `file` source. */
#define ASK_FORMAT "--format (key format)"
#define ASK_RATE "--rate (key sample_rate_hz)"
#define ASK_CARRIER "--carrier (key carrier_hz)"
#define ASK_CHANNELS "--channels (key channels)"

/* Opens any file that is not SigMF, a folder of .iqf files, or standard input. */
fade_status raw_open(fade_recording *r, const char *path, const fade_recording_options *options,
                     fade_error *err);

enum { WAV_MAGIC_BYTES = 12 };
bool wav_has_magic(const uint8_t magic[WAV_MAGIC_BYTES]);
/* Describes the track from the chunks that follow the magic. */
fade_status wav_describe(fade_recording *r, track *t, fade_error *err);

/* From the names that SDR++, SDR#, SDRuno, HDSDR and hackrf_transfer give; or NaN. */
double name_wav_carrier(const char *name);
/* Describes a raw file as far as its name does, or a note beside it. */
fade_status name_describe(fade_recording *r, track *t, const char *path, fade_error *err);

enum { SDRIQ_HEADER_BYTES = 32 };
/* It has no magic, but a CRC. */
bool sdriq_has_header(const uint8_t header[SDRIQ_HEADER_BYTES]);
fade_status sdriq_describe(track *t, const uint8_t header[SDRIQ_HEADER_BYTES], fade_error *err);

bool file_meta_has_magic(const uint8_t magic[WAV_MAGIC_BYTES]);
/* `headers` is the track's own input, or a file of detached headers. */
fade_status file_meta_describe(fade_recording *r, track *t, input *headers, fade_error *err);

/* Adds the track of an .iqf file, or of a folder of them. */
fade_status iqf_open(fade_recording *r, const char *path, fade_error *err);

/* Turns lines of I, Q, I, Q ... into ci16_le. Takes over `text`, also when it fails. */
input *csv_open(input *text, uint32_t *n_channels, fade_error *err);

/* A tool's name or a datatype. Sets *is_tool for the former. */
fade_status format_parse(const char *format, encoding *out, bool *is_tool, fade_error *err);
/* Gives the track this format, which may be NULL; asks for one if it then has none. */
fade_status format_apply(const fade_recording *r, track *t, const char *format, fade_error *err);
/* Words to follow a request for the rate; may be empty. */
const char *format_rate_hint(const char *format);

#endif
