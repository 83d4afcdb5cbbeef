host_sources += files('acquisition.c', 'bursts.c', 'correlator.c', 'reference.c', 'sounding.c')
