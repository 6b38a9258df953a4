# multiply.f90.in is compiled for three widths of register, and binding.f90 picks one when it runs.
instructions = {'128': [], '256': [], '512': []}
if host_machine.cpu_family() == 'x86_64'
  instructions += {'256': ['-mavx2', '-mfma'], '512': ['-mavx512f', '-mfma', '-mprefer-vector-width=512']}
endif

parts = [static_library('packing', 'packing.f90', fortran_args: fortran_flags + ['-std=f2008'], pic: true)]
parts += static_library('registers', 'registers.c', pic: true)
foreach bits, flags : instructions
  foreach name, size : {'single': 32, 'double': 64}
    module = 'products_' + name + '_' + bits
    names = {'MODULE_NAME': module, 'PRECISION': 'real@0@'.format(size), 'TILE': 2 * bits.to_int() / size}
    parts += static_library(
      module,
      configure_file(input: 'multiply.f90.in', output: module + '.f90', configuration: names),
      fortran_args: fortran_flags + flags + ['-std=f2008', '-fopenmp-simd'],
      link_with: parts[0],
      pic: true,
    )
  endforeach
endforeach

cores += {'_products': ['PRODUCTS', ['processor'], parts]}
