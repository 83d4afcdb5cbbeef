#!/bin/sh
# Writes to $2 a source that compiles the kernels of $1 for x86-64 with the macro $3; see vector.h.
source=$(realpath -m --relative-to "$(dirname "$2")" "$1")
cat > "$2" <<END
#ifdef __x86_64__
#define $3
#include "$source"
#endif
END
