if soapy_dep.found() and add_languages('cpp', native: false, required: false)
  soapy_driver = shared_module('soapy_test_driver', 'driver.cpp', name_prefix: '',
    dependencies: soapy_dep, override_options: ['cpp_std=c++17'])
  test_modules += soapy_driver
  suites += {'soapy': files('soapy.c')}
  suite_needs += {'soapy': declare_dependency(dependencies: soapy_dep,
    compile_args: '-DTEST_DRIVER="@0@"'.format(soapy_driver.full_path()))}
endif
