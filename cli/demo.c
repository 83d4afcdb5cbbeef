/* The simulator's built-in scenes, each watched as any other source is. */
#include "commands.h"
#include "live/launch.h"
#include "scenes.h"

#include <string.h>

typedef struct {
    const char *name, *text;
} demo_scene;

static const demo_scene scenes[] = {DEMO_SCENES};

static const demo_scene *find_scene(const char *name)
{
    suggestion near = {.typed = name};
    for (size_t i = 0; i < FADE_COUNT(scenes); i++) {
        if (strcasecmp(name, scenes[i].name) == 0) {
            return &scenes[i];
        }
        suggestion_offer(&near, scenes[i].name);
    }
    say("no scene '%s'; did you mean '%s'? `fadescope demo --list` names them", name, near.best);
    return NULL;
}

/* A scene's first line is a comment that says what it shows. */
static const char *caption_of(const demo_scene *scene, char caption[128])
{
    snprintf(caption, 128, "%.*s", (int)strcspn(scene->text + 2, "\n"), scene->text + 2);
    return caption;
}

exit_status run_demo(const arguments *args)
{
    for (size_t i = 0; args->list && i < FADE_COUNT(scenes); i++) {
        char caption[128];
        printf("%-11s %s\n", scenes[i].name, caption_of(&scenes[i], caption));
    }
    const demo_scene *scene =
        args->list ? NULL : find_scene(args->n_operands ? args->operands[0] : scenes->name);
    if (!scene) {
        return args->list ? EXIT_DONE : EXIT_USAGE;
    }
    static arguments own;
    char caption[128];
    own = *args;
    own.n_operands = 0;
    return launch(&own,
                  &(launch_request){caption_of(scene, caption), scene->name, scene->text, {NULL}});
}
