import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator
from support import random_paths

import sola_tomo as st
from sola_tomo.compat.sola_base import read_sola_folder
from sola_tomo.inversion import invert
from sola_tomo.inversion.resolution import ResolutionProbes
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import MapsInMemory, RowGroup, shared_pattern
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.sola.factorised import FactorisedInverse
from sola_tomo.sola.planning import make_plan
from sola_tomo.sola.system import System
from sola_tomo.sola.targets import MatrixTargets
from sola_tomo.study.store.solution import load_solution, save_solution

LAYERS, CELLS, ETA = 6, 40, 0.7


@pytest.fixture(autouse=True)
def several_panels(monkeypatch):
    monkeypatch.setattr("sola_tomo.sola.system._PANEL", 32)


def test_threads_do_not_change_a_product(monkeypatch):
    problem, random = Problem(), np.random.default_rng(0)
    monkeypatch.setattr("sola_tomo.kernels.factored._ENTRIES_WORTH_THREADS", 0)
    for count in (1, 20):
        models, data = random.random((LAYERS * CELLS, count)), random.random((90, count))
        np.testing.assert_allclose(problem.factored @ models, problem.dense @ models)
        np.testing.assert_allclose(problem.factored.T @ data, problem.dense.T @ data)


class Problem:
    """A random factored matrix, with the answer from the dense constrained system."""

    def __init__(self, seed=0, rows=90, fields=1):
        random = np.random.default_rng(seed)
        groups = []
        for members, terms in zip(np.array_split(random.permutation(rows), 2), (3, 1), strict=True):
            pattern = sparse.random_array(
                (len(members), CELLS), density=0.3, rng=random, format="csr"
            )
            values = random.random((terms, pattern.nnz)).astype(np.float32)
            maps = MapsInMemory(shared_pattern(pattern.indptr, pattern.indices, values, CELLS))
            groups.append(RowGroup(members, random.random((terms, LAYERS)), maps))
        self.factored = FactoredMatrix(groups, LAYERS, CELLS)
        self.dense = self.factored.to_sparse().toarray()
        self.volumes = np.outer(random.uniform(1, 3, LAYERS), random.uniform(1, 3, CELLS)).ravel()
        self.targets = random.random((30, LAYERS * CELLS)) ** 9
        self.fields, self.covariance = fields, None
        self.in_field = np.eye(fields).repeat(LAYERS * CELLS // fields, axis=0)
        self.targets *= self.in_field[:, np.arange(30) % fields].T
        self.targets /= (self.targets @ self.volumes)[:, None]
        self.data, self.sigma = random.normal(size=rows), random.uniform(0.5, 2, rows)

    def exact(self, eta=ETA):
        covariance = np.diag(self.sigma**2) if self.covariance is None else self.covariance
        matrix, sums = self.dense, self.dense @ self.in_field
        gram = matrix / self.volumes @ matrix.T + eta**2 * covariance
        right = np.vstack(
            [matrix @ self.targets.T, (self.targets * self.volumes @ self.in_field).T]
        )
        system = np.block([[gram, sums], [sums.T, np.zeros((self.fields, self.fields))]])
        weights = np.linalg.solve(system, right)[: -self.fields].T
        kernels = weights @ matrix / self.volumes
        misfit = (kernels - self.targets) ** 2 @ self.volumes / (self.targets**2 @ self.volumes)
        sigma = np.sqrt(np.sum(weights @ covariance * weights, axis=1))
        return weights @ self.data, sigma, misfit, kernels

    def assert_exact(self, found):
        results = found.estimate, found.sigma, found.misfit, found.resolving_kernel(7)
        *expected, kernels = self.exact()
        for result, truth in zip(results, [*expected, kernels[7]], strict=True):
            np.testing.assert_allclose(result, truth, rtol=0, atol=1e-8 * np.abs(truth).max())
        assert found.inverse_row(7) @ self.data == pytest.approx(found.estimate[7])

    def solve(self, matrix=None, covariance=None, **settings):
        return st.solve_sola(
            self.factored if matrix is None else matrix,
            self.data,
            self.sigma if covariance is None else None,
            self.volumes,
            self.targets,
            ETA,
            st.SolverSettings(**settings),
            covariance=covariance,
            fields=self.fields,
        )


@pytest.mark.parametrize("rows", [90, 400])
@pytest.mark.parametrize("method", ["auto", "data_space", "model_space", "iterative"])
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, aslinearoperator, None])
def test_every_method_matches_the_dense_constrained_system(form, method, rows):
    problem = Problem(rows=rows)
    found = problem.solve(
        form and form(problem.dense), method=method, uncertainty="exact", tolerance=1e-12
    )
    problem.assert_exact(found)


def test_very_sparse_matrices_take_the_sparse_route_to_the_same_answer():
    problem = Problem(rows=400)
    problem.dense[np.random.default_rng(1).random(problem.dense.shape) > 0.03] = 0
    for method in ("data_space", "model_space"):
        found = problem.solve(sparse.coo_array(problem.dense), method=method)
        np.testing.assert_allclose(found.estimate, problem.exact()[0], atol=1e-10)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(("method", "rows"), [("data_space", 900), ("model_space", 600)])
def test_quadratic_forms_are_as_accurate_as_solves(monkeypatch, method, rows, shuffled):
    """On 800 cells, so that each Gram matrix is singular but for eta."""
    grid, random = st.Grid.regular(9), np.random.default_rng(2)
    ends = random.normal(size=(2, rows, 3))
    problem = Problem(rows=rows)
    problem.dense = (
        path_lengths_km(grid, *ends / np.linalg.norm(ends, axis=2, keepdims=True)).toarray() / 1e3
    )
    problem.volumes = grid.volumes_km3 / grid.volumes_km3.max()
    near = grid.centres @ grid.centres.T > np.cos(np.radians(10))
    near = random.permutation(near) if shuffled else near
    problem.targets = near / (near @ problem.volumes)[:, None]
    problem.in_field = np.ones((grid.cell_count, 1))
    for name in ("_GATHER_COST", "_GROUP_COST"):
        monkeypatch.setattr(f"sola_tomo.sola.forms.{name}", 1)
    monkeypatch.setattr("sola_tomo.sola.forms.InversePowers.operations", lambda order: 0)
    solved, solve = [], FactorisedInverse.solve
    monkeypatch.setattr(
        FactorisedInverse,
        "solve",
        lambda self, b, *rest: solved.append(b.shape[1]) or solve(self, b, *rest),
    )

    counts = []
    for eta in (3, 0.3, 0.03, 0.003):
        solved.clear()
        found = st.solve_sola(
            sparse.csr_array(problem.dense),
            problem.data,
            problem.sigma,
            problem.volumes,
            problem.targets,
            eta,
            st.SolverSettings(method=method),
        )
        counts.append(sum(solved))
        _, sigma, misfit, _ = problem.exact(eta)
        np.testing.assert_allclose(found.sigma, sigma, rtol=1e-8)
        np.testing.assert_allclose(found.misfit, misfit, atol=1e-8)
    # No target needs a solve until the matrix is ill-conditioned.
    assert counts[0] < 10 < counts[-1]


def test_two_thirds_of_errors_lie_within_one_sigma():
    problem = Problem()
    solution, random = problem.solve(), np.random.default_rng(5)
    model = random.normal(size=LAYERS * CELLS)
    noisy = (problem.dense @ model)[:, None] + problem.sigma[:, None] * random.normal(
        size=(90, 4000)
    )
    errors = solution.averages(noisy) - solution.filter(model)[:, None]
    assert np.mean(np.abs(errors) < solution.sigma[:, None]) == pytest.approx(0.683, abs=0.01)
    np.testing.assert_allclose(
        solution.filter(model), problem.exact()[3] @ (problem.volumes * model)
    )


def test_sampled_results_are_as_good_as_they_say():
    problem = Problem(rows=400)
    _, sigma, misfit, _ = problem.exact()
    runs = [problem.solve(uncertainty="sampled", samples=256, seed=seed) for seed in range(20)]
    # The misfit's figure is a bound, which coloured models stay well below.
    for name, truth, least, most in (("sigma", sigma, 0.8, 1.2), ("misfit", misfit, 0.3, 0.8)):
        errors = np.array([getattr(run, name) / truth - 1 for run in runs])
        stated = runs[0].accuracy[f"{name}_relative_error"]
        assert least < np.sqrt(np.mean(errors**2)) / stated < most


@pytest.mark.parametrize("method", ["preconditioned", "reduced_basis"])
def test_the_preconditioned_solver_converges_to_the_exact_answer(method):
    problem = Problem(rows=400)
    estimate, sigma, misfit, kernels = problem.exact()
    found = problem.solve(method=method, basis_size=60, samples=800)
    assert np.abs((found.estimate - estimate) / sigma).max() < 0.05
    np.testing.assert_allclose(found.sigma, sigma, rtol=0.05)
    np.testing.assert_allclose(found.misfit, misfit, rtol=0.02)
    np.testing.assert_allclose(found.resolving_kernel(3), kernels[3], atol=1e-3 * kernels[3].max())
    assert found.resolving_kernel(3) @ problem.volumes == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(found.filter(np.ones(LAYERS * CELLS)), 1, atol=1e-6)


@pytest.mark.parametrize("method", ["data_space", "model_space", "iterative"])
@pytest.mark.parametrize("form", ["blocks", "shuffled", "operator", "full"])
def test_a_covariance_gives_the_dense_answer(method, form):
    problem, random = Problem(), np.random.default_rng(3)
    roots = [random.normal(size=(n, n + 2)) for n in ([90] if form == "full" else [1, 9, 30, 50])]
    covariance = blocks = [root @ root.T / len(root) for root in roots]
    problem.covariance = linalg.block_diag(*blocks)
    if form != "blocks":
        order = random.permutation(90)
        covariance = problem.covariance = problem.covariance[np.ix_(order, order)]
    found = problem.solve(
        covariance=aslinearoperator(covariance) if form == "operator" else covariance,
        method=method,
        uncertainty="exact",
        tolerance=1e-12,
    )
    problem.assert_exact(found)


@pytest.mark.parametrize("method", ["data_space", "model_space", "iterative"])
def test_two_fields_match_the_dense_constrained_system(method):
    problem = Problem(fields=2)
    found = problem.solve(method=method, uncertainty="exact", tolerance=1e-12)
    problem.assert_exact(found)
    integrals = (found.resolving_kernel(7) * problem.volumes).reshape(2, -1).sum(axis=1)
    np.testing.assert_allclose(integrals, [0, 1], atol=1e-9)


@pytest.mark.parametrize("method", ["data_space", "model_space"])
def test_the_trade_off_curve_is_that_of_solving_again(method):
    problem = Problem(rows=400)
    curve = problem.solve(method=method).trade_off(range(8))
    for eta, sigma, misfit in zip(*curve, strict=True):
        np.testing.assert_allclose(
            [sigma, misfit], np.array(problem.exact(eta)[1:3])[:, :8], rtol=1e-3
        )


@pytest.mark.parametrize("method", ["data_space", "model_space", "preconditioned", "iterative"])
def test_a_stored_inverse_gives_the_same_weights(tmp_path, method):
    problem = Problem()
    system = System(problem.factored, problem.sigma, problem.volumes)
    posed = invert.Problem(system, MatrixTargets(problem.targets, problem.volumes))
    averages = invert.invert(posed, problem.data[:, None], ETA, st.SolverSettings(method=method))
    inverse = averages.average.inverse
    save_solution(tmp_path / "s", averages, problem.data, {})
    loaded = load_solution(tmp_path / "s", system).inverse
    for found, expected in zip(
        *(one.weights(problem.targets[2:3], np.ones((1, 1))) for one in (loaded, inverse)),
        strict=True,
    ):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_resolution_lengths_are_those_of_gaussian_kernels():
    grid = st.Grid.regular(2.5, np.arange(40, 341, 20), (-10, 35, -17.5, 27.5))
    sizes = np.full((grid.layer_count, grid.cell_count), 800.0), np.full(grid.layer_count, 60.0)
    targets = GridTargets(grid, grid.volumes_km3, "gaussian", *sizes)

    def shifted_by_a_layer(models):
        return np.roll(targets.apply(targets.volumes[:, None] * models), -grid.cell_count, axis=0)

    probes = ResolutionProbes(grid)
    responses, every = probes.empty_responses(), slice(0, probes.count)
    probes.add(responses, every, shifted_by_a_layer(probes.models(every)))
    found = np.array(probes.resolution(responses))[:, 7, grid.locate(5, 11)]
    widths = 2 * np.sqrt(np.log(2)) * np.array([800, 60])
    assert found == pytest.approx([*widths, 20], rel=0.06)


def test_the_finite_frequency_operator_recovers_a_smooth_model():
    grid, rows = st.Grid.equal_area(12, [30, 120, 250]), random_paths(0, 500, (45, 140))
    matrix = st.build_sensitivity(st.load_model("prem"), rows, grid)
    model = 0.02 * np.outer([1, -1], grid.centres[:, 0]).ravel()
    volumes = grid.volumes_km3 / grid.volumes_km3.max()
    solution = st.solve_sola(
        matrix, matrix @ model, 2.0, volumes, sparse.diags_array(1 / volumes), 5.0
    )
    assert np.sqrt(np.mean((solution.estimate - model) ** 2)) < 1e-3


@pytest.mark.parametrize(
    ("sizes", "method"),
    [
        ((8000, 65_000, 65_000, False), "data_space"),
        ((10**6, 5000, 5000, False), "model_space"),
        ((10**5, 10**5, 10, False), "iterative"),
        ((477_744, 372_600, 372_600, True), "preconditioned"),
    ],
)
def test_the_method_follows_the_sizes(sizes, method):
    assert make_plan(*sizes, st.SolverSettings(memory_gb=14)).method == method


def test_what_cannot_be_solved_is_refused_at_once():
    with pytest.raises(st.InputError, match=r"need \d+ GB"):
        make_plan(10**9, 10**9, 10, False, st.SolverSettings(memory_gb=14))
    with pytest.raises(st.InputError, match="singular"):
        st.solve_sola(np.ones((3, 3)), np.ones(3), 1, 1, np.eye(3), 0)
    with pytest.raises(st.InputError, match="sums to zero"):
        st.solve_sola([[1, -1]], [1], 1, 1, np.eye(2), 1)
    with pytest.raises(st.InputError, match="sigma of row 1 is 0"):
        st.solve_sola(np.eye(2), [1, 1], [1, 0], 1, np.eye(2), 1)


@pytest.fixture
def folder(tmp_path):
    problem = Problem()
    entries = sparse.coo_array(problem.dense)
    np.savetxt(
        tmp_path / "G",
        np.column_stack([*entries.coords, entries.data]),
        "%d %d %.17g",
        header=f"{entries.nnz}\n90 240",
        comments="",
    )
    for name, values in (("d", problem.data), ("dstd", problem.sigma), ("V", problem.volumes)):
        np.savetxt(tmp_path / name, values)
    (tmp_path / "T").mkdir()
    for k in (0, 2, 11):
        np.savetxt(
            tmp_path / f"T/T_{k}",
            list(enumerate(problem.targets[k])),
            "%d %.17g",
            header="240",
            comments="",
        )
    return tmp_path


def test_the_solve_command(command, folder):
    command("solve", folder, "--eta", ETA, "-o", folder / "x.csv")
    table = pd.read_csv(folder / "x.csv")
    assert table["k"].tolist() == [0, 2, 11]
    np.testing.assert_allclose(
        table[["estimate", "sigma"]].T, np.array(Problem().exact()[:2])[:, [0, 2, 11]], rtol=1e-8
    )


def test_targets_are_read_alike_however_they_were_saved(folder):
    plain, path = read_sola_folder(folder).targets.toarray(), folder / "T/T_2"
    text = "# a note\n" + path.read_text().replace("e", "D").replace("\n", "\r\n\r\n")
    path.write_bytes(text.encode("utf-16"))
    np.testing.assert_array_equal(read_sola_folder(folder).targets.toarray(), plain)
    (folder / "T/T_02").write_text("0")
    with pytest.raises(st.InputError, match="same number"):
        read_sola_folder(folder)


@pytest.mark.parametrize(
    ("name", "line", "text", "message"),
    [
        ("G", 5, "90 0 1.0", "G, line 5: an index is out of range"),
        ("G", 1, "7", "G, line 1: it announces 7"),
        ("dstd", 3, "0", "dstd, line 3"),
        ("T/T_2", 4, "2 nan", "T_2, line 4"),
        ("T/T_2", 4, "-1 0.5", "T_2, line 4: an index is out of range"),
        ("T/T_2", 4, "240 0.5", "T_2, line 4: an index is out of range"),
        ("T/T_2", 4, "2.5 0.5", "T_2, line 4: an index is out of range"),
        ("T/T_11", 1, "239", "T_11, line 1: it announces 239"),
        ("V", 9, "", "found 239 values"),
    ],
)
def test_a_damaged_folder_is_refused_by_its_line(command, folder, name, line, text, message):
    rows = (folder / name).read_text().splitlines()
    (folder / name).write_text("\n".join([*rows[: line - 1], text, *rows[line:]]))
    assert message in command("solve", folder, "--eta", 1, "-o", folder / "x.csv", status=2)
