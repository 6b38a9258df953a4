# The templates are compiled for three widths of register, and binding.f90 picks one when it runs.
instructions = {'128': [], '256': [], '512': []}
if host_machine.cpu_family() == 'x86_64'
  instructions += {'256': ['-mavx2', '-mfma'], '512': ['-mavx512f', '-mfma', '-mprefer-vector-width=512']}
endif

parts = [static_library('packing', 'packing.f90', fortran_args: fortran_flags + ['-std=f2008'], pic: true)]
parts += static_library('registers', 'registers.c', pic: true)
# The panels stream from memory. Asking for them some kilobytes ahead makes a product 1.4 to 1.8 times as fast,
# and these limits keep the compiler from thinking better of it.
fetch_ahead = meson.get_compiler('fortran').get_supported_arguments(
  '-fprefetch-loop-arrays', '--param=prefetch-latency=10000', '--param=simultaneous-prefetches=10000',
  '--param=prefetch-min-insn-to-mem-ratio=0', '--param=min-insn-to-prefetch-ratio=0',
)
foreach template, own_flags : {'multiply': fetch_ahead, 'gaussians': []}
  foreach bits, flags : instructions
    foreach name, size : {'single': 32, 'double': 64}
      variant = name + '_' + bits
      names = {'VARIANT': variant, 'PRECISION': 'real@0@'.format(size), 'TILE': 2 * bits.to_int() / size}
      parts += static_library(
        template + '_' + variant,
        configure_file(input: template + '.f90.in', output: template + '_' + variant + '.f90', configuration: names),
        fortran_args: fortran_flags + flags + own_flags + ['-std=f2008', '-fopenmp-simd', '-fno-trapping-math'],
        link_with: parts[0],
        pic: true,
      )
    endforeach
  endforeach
endforeach

cores += {'_products': ['PRODUCTS', ['processor'], parts]}
