import pickle

import numpy as np
import pytest
from scipy import sparse

import sola_tomo as st
from sola_tomo.kernels import factored, factors, panels
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import MapsInMemory, RowGroup

LAYERS, CELLS, ROWS = 5, 37, 83


def _matrices(local):
    """A random factored matrix, and the same written out by the definition."""
    random = np.random.default_rng(0)
    groups, dense = [], np.zeros((ROWS, LAYERS, CELLS))
    for index, rows in enumerate(np.array_split(random.permutation(ROWS), 3)):
        terms = (3, 1, 1)[index]
        maps = random.normal(size=(terms, len(rows), CELLS)).astype(np.float32)
        maps *= random.random(maps.shape[1:]) < (0.3, 0.05, 0)[index]
        depth = random.normal(size=(terms, LAYERS, CELLS if local and index != 1 else 1))
        dense[rows] = np.sum(depth[:, None] * maps[:, :, None], axis=0)
        depth = depth if depth.shape[2] > 1 else depth[..., 0]
        groups.append(RowGroup(rows, depth, MapsInMemory(list(map(sparse.csr_array, maps)))))
    return FactoredMatrix(groups, LAYERS, CELLS), dense.reshape(ROWS, -1)


@pytest.mark.parametrize("bits", [bits for bits in (128, 256, 512) if bits <= panels.REGISTER_BITS])
@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_products_with_every_set_of_instructions(monkeypatch, bits, local, dtype, tolerance):
    monkeypatch.setattr(panels, "REGISTER_BITS", bits)
    monkeypatch.setattr(factors, "_GROUPS_AT_ONCE", 2)
    monkeypatch.setattr(factored, "_ENTRIES_WORTH_THREADS", 0)
    (matrix, dense), random = _matrices(local), np.random.default_rng(1)
    for count in (1, 17, 40, 70):
        for ours, theirs in ((matrix, dense), (matrix.T, dense.T)):
            vectors = random.normal(size=(ours.shape[1], count)).astype(dtype)
            assert (ours @ vectors).dtype == dtype
            np.testing.assert_allclose(ours @ vectors, theirs @ vectors, atol=tolerance)


@pytest.mark.parametrize("count", [0, 3, 20, 64, 96])
def test_panels_of_a_dense_and_of_a_sparse_matrix(count):
    random = np.random.default_rng(2)
    matrix = random.normal(size=(20, 11)).astype("f4") * (random.random((20, 11)) < 0.4)
    for packed in (panels.Panels.of_dense(matrix), panels.Panels.of(sparse.csr_array(matrix))):
        for transposed, dense in enumerate((matrix, matrix.T)):
            vectors = random.normal(size=(dense.shape[1], count)).astype("f4")
            found = packed.times(vectors, transposed=bool(transposed))
            np.testing.assert_allclose(found, dense @ vectors, atol=1e-5)


def test_written_out_selected_and_sent_to_a_worker():
    matrix, dense = _matrices(local=True)
    chosen, model = np.arange(ROWS) % 3 == 0, np.arange(LAYERS * CELLS, dtype=float)
    np.testing.assert_allclose(matrix.to_sparse().toarray(), dense, atol=1e-12)
    np.testing.assert_allclose(matrix.select(chosen) @ model, dense[chosen] @ model)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(matrix)) @ model, matrix @ model)


def test_an_index_out_of_range_is_an_error_and_no_crash():
    matrix, _ = _matrices(local=False)
    matrix.groups[0].maps.open()[0].indices[3] = CELLS
    with pytest.raises(st.SolaTomoError, match="damaged"):
        matrix @ np.ones(LAYERS * CELLS)
