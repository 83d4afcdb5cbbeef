host_sources += files('table.c')
foreach folder : ['lte', 'ofdm', 'dsss', 'csi', 'blind', 'wifi', 'nr', 'sounding']
  if fs.exists(folder / 'meson.build')
    subdir(folder)
  endif
endforeach
