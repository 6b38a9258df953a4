cores += {'_spm': ['SPM', ['surface', 'heap', 'graph', 'bending', 'integrals', 'tracing']]}
