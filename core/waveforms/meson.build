host_sources += files('detect.c', 'table.c')
foreach folder : ['lte', 'ofdm', 'dsss', 'csi', 'blind', 'wifi', 'nr', 'sounding']
  if fs.exists(folder / 'meson.build')
    subdir(folder)
  endif
endforeach
