# café
array: {spacing_m: 900 µm}
