suites += {'front': files('front.c')}
