# Linked with today's library, but given none of today's headers.
foreach kind : ['source', 'estimator', 'detector']
  test_modules += shared_module('frozen_' + kind, 'frozen.c', name_prefix: '',
    c_args: ['-DKIND=FADE_' + kind.to_upper(), '-DNAME="frozen_' + kind + '"',
             '-DPARTS=' + (kind == 'estimator' ? 'FADE_HAS_PATHS' : '0')],
    dependencies: [fadescope_dep.partial_dependency(links: true), m_dep])
endforeach
