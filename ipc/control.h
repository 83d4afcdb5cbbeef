/* Retuning a remote radio, or steering a recording: a request of {"key", "value"}, and a reply of
 * {"ok", "message"}. */
#ifndef IPC_CONTROL_H
#define IPC_CONTROL_H

#include "settings/settings.h"

typedef fade_status control_handler(void *user, const char *key, double value, fade_error *err);

/* Answers one waiting request on a REP socket. Only the keys of docs/wire.md reach `handle`. */
void control_serve(void *socket, control_handler *handle, void *user);
/* Waits up to `wait_s` for the capture's answer. */
fade_status control_request(const input_settings *config, const char *key, double value,
                            double wait_s, fade_error *err);

#endif
