library_sources += files('../../signal/wifi.c', '../../signal/wifi_send.c')
