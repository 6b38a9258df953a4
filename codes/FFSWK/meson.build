cores += {'_ffswk': ['FFSWK', ['near_field', 'born', 'cells', 'maps', 'rays']]}
