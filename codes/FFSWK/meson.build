modules = ['near_field', 'born', 'cells', 'reach', 'maps', 'rays']
cores += {'_ffswk': ['FFSWK', modules], '_ffswk_256': ['FFSWK', modules, [], instructions['256']]}
