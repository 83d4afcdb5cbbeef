/* CURVE keys, and the authenticator that admits only listed clients. */
#ifndef IPC_CURVE_H
#define IPC_CURVE_H

#include <fadescope/param.h>

enum { KEY_TEXT_SIZE = 41 };

/* Writes NAME.key, for its owner alone, and NAME.pub. */
fade_status curve_write_keys(const char *name, bool overwrite, char public_key[KEY_TEXT_SIZE],
                             fade_error *err);
/* `source` is a key itself, or a file from curve_write_keys. */
fade_status curve_read_key(const char *source, bool secret, uint8_t key[32], fade_error *err);
fade_status curve_client(void *socket, const char *server_key, const char *secret_key_file,
                         fade_error *err);

typedef struct authenticator authenticator;

/* Make it before any socket that it guards is bound. */
authenticator *authenticator_open(void *context, const char *secret_key_file,
                                  const fade_list *allowed, fade_error *err);
void authenticator_guard(const authenticator *g, void *socket);
/* Answers the clients that are waiting. */
void authenticator_serve(authenticator *g, const fade_log *log);
void authenticator_close(authenticator *g); /* accepts NULL */

#endif
