cores += {'_mineos': ['MINEOS', [
  'constants', 'material', 'quadrature', 'profile', 'element', 'mesh', 'assembly', 'factorisation',
  'energy', 'roots', 'sampling', 'catalogue', 'dispersion', 'layers', 'shear_kernels',
]]}
