test_modules += shared_module('count_malloc', 'count_malloc.c', name_prefix: '')
