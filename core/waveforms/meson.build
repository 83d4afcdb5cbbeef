host_sources += files('detect.c', 'table.c')
foreach folder : ['lte', 'ofdm', 'dsss', 'csi', 'blind', 'wifi', 'nr', 'sounding']
  subdir(folder)
endforeach
