suites += {'library': files('library.c'), 'numerics': files('numerics.c')}
suite_needs += {'numerics': common_dep}

# The suites print what they skip, which meson hides when they pass. These show in its summary.
has_simd = executable('has_simd', 'has_simd.c', dependencies: fadescope_dep)
test('avx2 kernels tested', has_simd, args: '1')
test('avx512 kernels tested', has_simd, args: '2')
