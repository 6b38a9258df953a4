# The templates are compiled for three widths of register, and binding.f90 picks one when it runs.
parts = [static_library('packing', 'packing.f90', fortran_args: fortran_flags + ['-std=f2008'], pic: true)]
parts += static_library('registers', 'registers.c', pic: true)
# The panels stream from memory. Asking for them some kilobytes ahead makes a product 1.4 to 1.8 times as fast,
# and these limits keep the compiler from thinking better of it.
fetch_ahead = meson.get_compiler('fortran').get_supported_arguments(
  '-fprefetch-loop-arrays', '--param=prefetch-latency=10000', '--param=simultaneous-prefetches=10000',
  '--param=prefetch-min-insn-to-mem-ratio=0', '--param=min-insn-to-prefetch-ratio=0',
)
variants = []
foreach bits, flags : instructions
  foreach name, size : {'single': 32, 'double': 64}
    foreach template : ['multiply', 'gaussians']
      variants += [[template, name + '_' + bits, size, 2 * bits.to_int() / size, flags]]
    endforeach
  endforeach
endforeach
# With 512 bits, a tile of one register serves few vectors, and there are enough registers for tiles of four.
foreach template : ['multiply', 'gaussians']
  foreach name, tile : {'single_narrow': 16, 'single_wide': 64}
    variants += [[template, name, 32, tile, instructions['512']]]
  endforeach
endforeach

foreach variant : variants
  stem = variant[0] + '_' + variant[1]
  names = {'VARIANT': variant[1], 'PRECISION': 'real@0@'.format(variant[2]), 'TILE': variant[3]}
  flags = variant[4] + (variant[0] == 'multiply' ? fetch_ahead : ['-fno-trapping-math'])
  parts += static_library(
    stem,
    configure_file(input: variant[0] + '.f90.in', output: stem + '.f90', configuration: names),
    fortran_args: fortran_flags + flags + ['-std=f2008', '-fopenmp-simd'],
    link_with: parts[0],
    pic: true,
  )
endforeach

cores += {'_products': ['PRODUCTS', ['processor'], parts]}
