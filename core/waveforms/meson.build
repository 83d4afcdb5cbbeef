foreach folder : ['wifi', 'nr', 'sounding']
  if fs.exists(folder / 'meson.build')
    subdir(folder)
  endif
endforeach
