/* An estimator that does to its process what first versions do. */
#include <fadescope/plugin.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef enum {
    NOTHING,
    CRASH,
    EXIT,
    HANG,
    CHATTER,
    LEAK,
    PRINT,
    FORK,
    WRITE_FRAME,
    WRITE_SOCKET,
    MISCOUNT,
    REPOINT,
    CRASH_IN_CREATE,
} deed;

typedef struct {
    int32_t deed;
    int64_t frame;
} config;

typedef struct {
    const config *config;
    int64_t calls;
    void *volatile leaked;
} state;

static const fade_param params[] = {
    {.name = "deed",
     .type = FADE_PARAM_CHOICE,
     .offset = offsetof(config, deed),
     .choices = (const char *const[]){"nothing", "crash", "exit", "hang", "chatter", "leak",
                                      "print", "fork", "write_frame", "write_socket", "miscount",
                                      "repoint", "crash_in_create", NULL}},
    {.name = "frame",
     .type = FADE_PARAM_INT,
     .offset = offsetof(config, frame),
     .default_value.integer = 5},
};

/* Runs in whichever process loads the file. */
__attribute__((constructor)) static void on_load(void)
{
    if (getenv("UNRULY_ON_LOAD")) {
        abort();
    }
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    (void)context, (void)err;
    if (((const config *)settings)->deed == CRASH_IN_CREATE) {
        abort();
    }
    state *s = calloc(1, sizeof *s);
    if (s) {
        s->config = settings;
    }
    return s;
}

static void hang(state *s, deed what)
{
    enum { PIECE = 4 << 20, MOST_PIECES = 100 };
    puts("hanging");
    fflush(stdout);
    for (size_t n = 0;; n++) {
        if (what == CHATTER) {
            puts("still here");
        }
        if (what == LEAK && n < MOST_PIECES && (s->leaked = malloc(PIECE))) {
            memset(s->leaked, 1, PIECE);
        }
        usleep(5000);
    }
}

static fade_status estimate(void *self, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    static fade_path own_paths[1];
    state *s = self;
    const deed what = s->calls++ == s->config->frame ? (deed)s->config->deed : NOTHING;
    out->has = FADE_HAS_PATHS;
    switch (what) {
    case CRASH:
        abort();
    case EXIT:
        exit(0);
    case FORK:
        /* Both halves hang. */
        if (fork() >= 0) {
            hang(s, what);
        }
        break;
    case HANG:
    case CHATTER:
    case LEAK:
        hang(s, what);
        break;
    case PRINT:
        printf("to stdout\x1b[2J\n");
        fprintf(stderr, "to stderr, with no end");
        break;
    case WRITE_FRAME:
        *(fade_cf *)frame->received = 0;
        break;
    case WRITE_SOCKET:
        return write(3, "oops", 4) == 4 ? FADE_OK : fade_error_set(err, FADE_ERR_IO, "no socket");
    case MISCOUNT:
        out->n_paths = UINT32_MAX;
        break;
    case REPOINT:
        out->paths = own_paths;
        break;
    default:
        break;
    }
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "unruly",
    .help = "Tests the isolation",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .parts = FADE_HAS_PATHS,
    .create = create,
    .destroy = free,
    .estimate = estimate,
};
