cores += {'_ffswk': ['FFSWK', ['born', 'cells', 'maps', 'rays']]}
