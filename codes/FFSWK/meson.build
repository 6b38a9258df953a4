cores += {'_ffswk': ['FFSWK', ['near_field', 'born', 'cells', 'reach', 'maps', 'rays']]}
