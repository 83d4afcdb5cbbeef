soapy_dep = dependency('SoapySDR', version: '>= 0.8', required: get_option('soapy'),
  include_type: 'system')
if soapy_dep.found() and add_languages('cpp', native: false, required: get_option('soapy'))
  sources = files('iq_balance.cpp', 'options.c', 'params.c', 'radio.c', 'soapy.c',
    '../../common/timeline.c')
  needs += [soapy_dep, threads_dep]
endif
