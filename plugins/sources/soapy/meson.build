soapy_dep = dependency('SoapySDR', version: '>= 0.8', required: get_option('soapy'),
  include_type: 'system')
if soapy_dep.found()
  sources = files('radio.c', 'soapy.c', 'timeline.c')
  needs += [soapy_dep, threads_dep]
endif
