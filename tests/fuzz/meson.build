# Each target is a libFuzzer program with -Dfuzz=true, and otherwise replays its corpus as a test.
foreach name : run_command('ls', 'corpus', check: true).stdout().split()
  target = executable('fuzz_' + name, 'fuzz_' + name + '.c', get_option('fuzz') ? [] : 'replay.c',
    link_args: get_option('fuzz') ? '-fsanitize=fuzzer' : [],
    dependencies: [host_dep, ipc_dep])
  if not get_option('fuzz')
    test('corpus_' + name, target, args: meson.current_source_dir() / 'corpus' / name,
      env: test_env, depends: plugins)
  endif
endforeach
