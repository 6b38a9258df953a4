project('sola-tomo', 'c', 'fortran', meson_version: '>=1.3', default_options: ['buildtype=release'])

python = import('python').find_installation(pure: false)
numpy_include = run_command(python, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip()
f2py_include = run_command(python, '-c', 'import numpy.f2py; print(numpy.f2py.get_include())', check: true).stdout().strip()

# -frecursive keeps local arrays on the stack, which threads need. Without interposition, a module's
# public procedures can be inlined within it.
fortran_flags = meson.get_compiler('fortran').get_supported_arguments(
  '-frecursive', '-ffree-line-length-none', '-fno-semantic-interposition',
)

# By the width of the vector registers. Code with these flags is called only where the processor has them.
instructions = {'128': [], '256': [], '512': []}
if host_machine.cpu_family() == 'x86_64'
  instructions += {'256': ['-mavx2', '-mfma'], '512': ['-mavx512f', '-mfma', '-mprefer-vector-width=512']}
endif

# Each folder adds itself to `cores`, with its modules, and any libraries and flags of its own.
cores = {}
subdir('codes/MINEOS')
subdir('codes/FFSWK')
subdir('codes/SPM')
subdir('codes/PRODUCTS')

# f2py splits its arguments at spaces, so it gets copies in the build folder, by their bare names.
fs = import('fs')
kinds = fs.copyfile('codes/f2py_kinds.map')

foreach name, core : cores
  binding = 'codes' / core[0] / 'binding.f90'
  sources = []
  foreach module : core[1]
    sources += 'codes' / core[0] / module + '.f90'
  endforeach
  numerics = static_library(name + '_numerics', sources, fortran_args: fortran_flags + ['-std=f2008'] + core.get(3, []), pic: true)
  wrappers = custom_target(
    name + '_wrappers',
    depends: [kinds, fs.copyfile(binding, name + '_binding.f90')],
    output: [name + 'module.c', name + '-f2pywrappers2.f90'],
    command: [
      python, '-m', 'numpy.f2py', name + '_binding.f90', '-m', name, '--lower', '--quiet',
      '--f2cmap', 'f2py_kinds.map', '--build-dir', '.',
    ],
  )
  python.extension_module(
    name,
    [binding, wrappers, f2py_include / 'fortranobject.c'],
    c_args: ['-I' + numpy_include, '-I' + f2py_include],
    fortran_args: fortran_flags,
    link_with: [numerics] + core.get(2, []),
    link_language: 'fortran',
  )
endforeach
