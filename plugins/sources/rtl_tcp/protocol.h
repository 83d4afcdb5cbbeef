/* rtl_tcp's protocol. The server greets, and then sends cu8 for ever. It answers no command, and
 * marks neither when one takes effect nor where it drops samples. */
#ifndef RTL_TCP_PROTOCOL_H
#define RTL_TCP_PROTOCOL_H

#include <fadescope/base.h>

enum { GREETING_BYTES = 12, COMMAND_BYTES = 5 };

typedef enum {
    SET_CARRIER = 0x01,
    SET_RATE = 0x02,
    SET_MANUAL_GAIN = 0x03,
    SET_GAIN = 0x04, /* in tenths of a dB */
    SET_PPM = 0x05,
    SET_BIAS_TEE = 0x0e,
} command_code;

typedef struct {
    const char *name;
    double lowest_hz, highest_hz;
} tuner_kind;

/* NULL when it is not rtl_tcp's greeting. */
const tuner_kind *parse_greeting(const uint8_t greeting[GREETING_BYTES], fade_error *err);
/* Returns the end of what it wrote. A negative value is sent as its two's complement. */
uint8_t *put_command(uint8_t *out, command_code code, int64_t value);
/* The server ignores a rate that the radio lacks, and goes on at its old one. */
fade_status check_rate(double rate_hz, fade_error *err);

#endif
