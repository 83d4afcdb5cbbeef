/* Tells meson whether the suites could run the kernels of the level given. */
#include <fadescope/simd.h>

enum { MESON_SKIP = 77 };

int main(int argc, char **argv)
{
    if (argc != 2) {
        return 1;
    }
    return (int)fade_simd_level() >= argv[1][0] - '0' ? 0 : MESON_SKIP;
}
