#include "tuner.h"

#include <endian.h>
#include <math.h>
#include <string.h>

enum { INIT = 1, FREQ = 2, GAIN = 4, WORD_SIZE = 4 };

/* The steps of the R820T tuner. Heimdall acknowledges any other gain, and ignores it. */
static const uint32_t gains_tenths_db[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157,
                                           166, 197, 207, 229, 254, 280, 297, 328, 338, 364,
                                           372, 386, 402, 421, 434, 439, 445, 480, 496};

static uint32_t nearest_gain(double gain_db)
{
    uint32_t best = 0;
    for (size_t i = 0; i < FADE_COUNT(gains_tenths_db); i++) {
        if (fabs(gains_tenths_db[i] - 10 * gain_db) < fabs(best - 10 * gain_db)) {
            best = gains_tenths_db[i];
        }
    }
    return best;
}

fade_status tuner_set(tuner *t, const char *key, double value, fade_error *err)
{
    const bool is_carrier = strcmp(key, "carrier_hz") == 0;
    if (!is_carrier && strcmp(key, "gain_db") != 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "%s cannot be set; carrier_hz and gain_db can", key);
    }
    const double low = is_carrier ? KRAKEN_MIN_HZ : 0;
    const double high = is_carrier ? KRAKEN_MAX_HZ : KRAKEN_MAX_GAIN_DB;
    if (!(value >= low && value <= high)) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s is %g; a KrakenSDR takes %g to %g", key,
                              value, low, high);
    }
    if (is_carrier) {
        t->carrier_hz = (uint64_t)llround(value);
    } else {
        t->gain_tenths_db = nearest_gain(value);
        if (fabs(t->gain_tenths_db - 10 * value) > 0.5) {
            fade_warn(t->log, "the gain step nearest %g dB is %g dB", value,
                      t->gain_tenths_db / 10.0);
        }
    }
    t->chosen |= is_carrier ? FREQ : GAIN;
    t->owed |= is_carrier ? FREQ : GAIN;
    return FADE_OK;
}

void tuner_repeat(tuner *t)
{
    t->owed |= t->chosen;
}

static fade_status send_command(tuner *t, unsigned command, fade_error *err)
{
    uint8_t message[COMMAND_SIZE] = {0};
    memcpy(message, command == INIT ? "INIT" : command == FREQ ? "FREQ" : "GAIN", WORD_SIZE);
    if (command == FREQ) {
        const uint64_t carrier = htole64(t->carrier_hz);
        memcpy(message + WORD_SIZE, &carrier, sizeof carrier);
    }
    /* The radio reads as many gains as it has channels. */
    const uint32_t gain = htole32(t->gain_tenths_db);
    for (size_t at = WORD_SIZE; command == GAIN && at < COMMAND_SIZE; at += sizeof gain) {
        memcpy(message + at, &gain, sizeof gain);
    }
    t->owed &= ~command;
    t->sent = command;
    t->n_reply = 0;
    return link_send(&t->link, message, sizeof message, err);
}

static fade_status take_reply(tuner *t, fade_error *err)
{
    size_t size = COMMAND_SIZE - t->n_reply;
    const fade_status status = link_receive(&t->link, t->reply + t->n_reply, &size, err);
    if (status != FADE_OK) {
        return status;
    }
    t->n_reply += size;
    if (t->n_reply < COMMAND_SIZE) {
        return FADE_AGAIN;
    }
    if (memcmp(t->reply, "FNSD", WORD_SIZE) != 0) {
        return fade_error_set(err, FADE_ERR_FORMAT, "the answer is not Heimdall's");
    }
    if (t->owed) {
        return send_command(t, t->owed & FREQ ? FREQ : GAIN, err);
    }
    /* The port serves one client at a time, so leave it free. */
    t->sent = 0;
    t->warned = false;
    link_trust(&t->link);
    link_drop(&t->link);
    return FADE_OK;
}

void tuner_run(tuner *t)
{
    fade_error cause = {0};
    fade_status status = FADE_OK;
    if (t->link.connected) {
        status = take_reply(t, &cause);
    } else if (t->owed) {
        status = link_connect(&t->link, &cause);
        status = status == FADE_OK ? send_command(t, INIT, &cause) : status;
    }
    if (status == FADE_OK || status == FADE_AGAIN) {
        return;
    }
    if (!t->warned) {
        fade_warn(t->log, "%s: %s; the carrier or gain is not set yet, trying again", t->link.name,
                  cause.message);
    }
    t->warned = true;
    t->owed |= t->sent & t->chosen;
    t->sent = 0;
    link_drop(&t->link);
}
