import numpy as np

from sola_tomo.sola.iteration import Goal, conjugate_gradients


def test_a_large_first_gain_does_not_end_the_iteration():
    """Most eigenvalues are 1, as under a good preconditioner, but a few converge slowly."""
    eigenvalues = np.append(np.ones(10_000), np.geomspace(0.01, 0.3, 10))[:, None]
    right = np.sqrt(eigenvalues)  # so that each direction holds the same energy
    solved = conjugate_gradients(lambda x: eigenvalues * x, right, Goal(energy=0.1, share=1))
    assert np.sum(eigenvalues * (solved - right / eigenvalues) ** 2) < 1


def test_samples_gain_a_step_without_its_product():
    eigenvalues = np.geomspace(0.2, 13, 5000)[:, None]
    right = np.sqrt(eigenvalues) * np.random.default_rng(0).standard_normal((5000, 1))

    def error_and_products(together):
        products = []
        solved = conjugate_gradients(
            lambda x: products.append(x.shape) or eigenvalues * x,
            right,
            Goal(energy=np.inf, share=0.005, together=together),
        )
        return np.sum(eigenvalues * (solved - right / eigenvalues) ** 2), len(products)

    (plain, products), (ahead, as_many) = error_and_products(False), error_and_products(True)
    assert products == as_many
    assert ahead < 0.7 * plain  # a step multiplies it by 0.61 at this condition number
