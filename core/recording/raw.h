/* Files that are not SigMF, and the formats that a user can name. `err` is never NULL here. */
#ifndef RECORDING_RAW_H
#define RECORDING_RAW_H

#include "reader.h"

/* Each option as a flag, and as a key of the `file` source. */
#define ASK_FORMAT "--format (key format)"
#define ASK_RATE "--rate (key sample_rate_hz)"
#define ASK_CARRIER "--carrier (key carrier_hz)"
#define ASK_CHANNELS "--channels (key channels)"

/* Opens a raw, CSV or WAV file, or standard input. */
fade_status raw_open(fade_recording *r, const char *path, const fade_recording_options *options,
                     fade_error *err);

enum { WAV_MAGIC_BYTES = 12 };
bool wav_has_magic(const uint8_t magic[WAV_MAGIC_BYTES]);
/* Describes the track from the chunks that follow the magic. */
fade_status wav_describe(fade_recording *r, track *t, fade_error *err);

/* Turns lines of I, Q, I, Q ... into ci16_le. Takes over `text`, also when it fails. */
input *csv_open(input *text, uint32_t *n_channels, fade_error *err);

/* A tool's name or a datatype. Sets *is_tool for the former. */
fade_status format_parse(const char *format, encoding *out, bool *is_tool, fade_error *err);
/* Gives the track this format, which may be NULL; asks for one if it then has none. */
fade_status format_apply(const fade_recording *r, track *t, const char *format, fade_error *err);
/* Words to follow a request for the rate; may be empty. */
const char *format_rate_hint(const char *format);

#endif
