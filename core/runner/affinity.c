#include "affinity.h"

#include "system/clock.h"

/* A longer call gains under a tenth, and may want other cores for threads of its own. */
#define SHORT_CALL_S 1e-3
/* A thread inherits the hold, and pools of threads start in a plugin's first calls. */
enum { CALLS_BEFORE_HOLDING = 4 };

void sharing_begin(core_sharing *s, pid_t child)
{
    const int core = child > 0 && s->short_calls >= CALLS_BEFORE_HOLDING ? sched_getcpu() : -1;
    if (core >= 0 && core < CPU_SETSIZE &&
        sched_getaffinity(0, sizeof s->allowed, &s->allowed) == 0) {
        cpu_set_t one;
        CPU_ZERO(&one);
        CPU_SET((size_t)core, &one);
        sched_setaffinity(0, sizeof one, &one);
        if (!s->is_held || s->core != core) {
            sched_setaffinity(child, sizeof one, &one);
        }
        s->is_held = true;
        s->core = core;
    }
    s->began_s = now_s();
}

void sharing_end(core_sharing *s, pid_t child)
{
    const bool was_short = now_s() - s->began_s < SHORT_CALL_S;
    s->short_calls = was_short ? s->short_calls + (s->short_calls < CALLS_BEFORE_HOLDING) : 0;
    if (s->is_held) {
        sched_setaffinity(0, sizeof s->allowed, &s->allowed);
    }
    if (s->is_held && !was_short) {
        if (child > 0) {
            sched_setaffinity(child, sizeof s->allowed, &s->allowed);
        }
        s->is_held = false;
    }
}
