import numpy as np

from sola_tomo.sola.iteration import Goal, conjugate_gradients


def test_a_large_first_gain_does_not_end_the_iteration():
    """Most eigenvalues are 1, as under a good preconditioner, but a few converge slowly."""
    eigenvalues = np.append(np.ones(10_000), np.geomspace(0.01, 0.3, 10))[:, None]
    right = np.sqrt(eigenvalues)  # so that each direction holds the same energy
    solved = conjugate_gradients(lambda x: eigenvalues * x, right, Goal(energy=0.1, share=1))
    assert np.sum(eigenvalues * (solved - right / eigenvalues) ** 2) < 1
