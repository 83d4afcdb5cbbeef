#include "curve.h"
#include "sockets.h"

#include <fadescope/text.h>

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zmq.h>

/* A file is one line: this label, which holds the format's version, and the key. */
static const char *label(bool secret)
{
    return secret ? "fadescope-secret-key-1 " : "fadescope-public-key-1 ";
}

static fade_status write_key(const char *path, bool secret, const char *key, fade_error *err)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, secret ? 0600 : 0644);
    const bool written = fd >= 0 && dprintf(fd, "%s%s\n", label(secret), key) > 0;
    if ((fd >= 0 && close(fd) != 0) || !written) {
        return fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(errno));
    }
    return FADE_OK;
}

fade_status curve_write_keys(const char *name, bool overwrite, char public_key[KEY_TEXT_SIZE],
                             fade_error *err)
{
    char secret_key[KEY_TEXT_SIZE], paths[2][PATH_MAX];
    if (zmq_curve_keypair(public_key, secret_key) != 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "this libzmq was built without CURVE");
    }
    for (size_t i = 0; i < 2; i++) {
        snprintf(paths[i], PATH_MAX, "%s.%s", name, i ? "key" : "pub");
        if (overwrite) {
            unlink(paths[i]);
        } else if (access(paths[i], F_OK) == 0) {
            return fade_error_set(err, FADE_ERR_RANGE, "%s exists; --force replaces it", paths[i]);
        }
    }
    return write_key(paths[1], true, secret_key, err) == FADE_OK
               ? write_key(paths[0], false, public_key, err)
               : FADE_ERR_IO;
}

static bool decode(const char *text, uint8_t key[32])
{
    char word[KEY_TEXT_SIZE];
    snprintf(word, sizeof word, "%s", text);
    return strcspn(text, " \t\r\n") == KEY_TEXT_SIZE - 1 && zmq_z85_decode(key, word);
}

fade_status curve_read_key(const char *source, bool secret, uint8_t key[32], fade_error *err)
{
    FILE *file = fopen(source, "rbe");
    if (!file) {
        const int reason = errno;
        const bool is_key = !secret && !strstr(source, ".pub") && decode(source, key);
        return is_key ? FADE_OK
                      : fade_error_set(err, FADE_ERR_RANGE, "cannot read the key %s: %s", source,
                                       strerror(reason));
    }
    uint8_t bytes[512];
    size_t length = fread(bytes, 1, sizeof bytes, file);
    fclose(file);
    char *text = fade_text_to_utf8(bytes, length, FADE_CODE_PAGE_UNKNOWN, &length);
    const char *line = text ? strstr(text, label(secret)) : NULL;
    const bool valid = line && decode(line + strlen(label(secret)), key);
    free(text);
    return valid
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE, "%s is not a %s file from `fadescope keygen`",
                                source, secret ? ".key" : ".pub");
}

fade_status curve_client(void *socket, const char *server_key, const char *secret_key_file,
                         fade_error *err)
{
    uint8_t server[32], secret[32];
    char secret_text[KEY_TEXT_SIZE], public_text[KEY_TEXT_SIZE];
    if (curve_read_key(server_key, false, server, err) ||
        curve_read_key(secret_key_file, true, secret, err)) {
        return FADE_ERR_RANGE;
    }
    zmq_z85_encode(secret_text, secret, sizeof secret);
    if (zmq_curve_public(public_text, secret_text) != 0 ||
        zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, server, sizeof server) != 0 ||
        zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, public_text, KEY_TEXT_SIZE) != 0 ||
        zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, secret, sizeof secret) != 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "this libzmq was built without CURVE");
    }
    return FADE_OK;
}
