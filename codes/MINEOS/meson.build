cores += {'_mineos': ['MINEOS', [
  'constants', 'material', 'quadrature', 'profile', 'element', 'mesh', 'assembly', 'factorisation',
  'energy', 'roots', 'sampling', 'catalogue', 'sensitivity', 'depth_functions', 'dispersion',
  'layers', 'shear_kernels',
]]}
