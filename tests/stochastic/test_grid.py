import json
import subprocess
import sys
from itertools import product

import numpy as np
import pytest

from gasjax.stochastic import Beta, Normal, SparseGrid, Surrogate, TruncatedNormal, Uniform
from gasjax.stochastic.sampling import points
from tests.stochastic.laws import LAWS, each_law


def test_five_inputs_have_the_known_counts_of_points():
    grids = [SparseGrid.isotropic([Uniform()] * 5, level) for level in range(4)]
    assert [len(np.unique(grid.points, axis=0)) for grid in grids] == [1, 11, 61, 241]
    assert [len(grid) for grid in grids] == [1, 11, 61, 241]


def test_one_input_has_clenshaw_curtis_points_and_weights():
    grid = SparseGrid.isotropic([Uniform()], 2)
    order = grid.points[:, 0].argsort()
    np.testing.assert_allclose(grid.points[order, 0], -np.cos(np.arange(5) * np.pi / 4), atol=1e-15)
    np.testing.assert_allclose(grid.weights[order], np.array([1, 8, 12, 8, 1]) / 30)


@pytest.mark.parametrize("level", [1, 2, 3])
def test_quadrature_is_exact_to_degree_twice_the_level_plus_one(level):
    grid = SparseGrid.isotropic([Uniform()] * 3, level)
    powers = np.array([p for p in product(range(8), repeat=3) if sum(p) <= 2 * level + 1])
    exact = np.where(powers % 2, 0, 1 / (powers + 1)).prod(axis=1)
    values = (grid.points[:, None] ** powers).prod(axis=2)
    np.testing.assert_allclose(grid.weights @ values, exact, atol=1e-14)


def test_interpolation_is_exact_on_polynomials():
    def f(y):
        return np.stack([(1 + y @ [1, -2, 0.5]) ** 3, y[:, 1] ** 6], axis=1)

    laws = [Uniform(0, 2), Normal(1, 0.3), Beta(2, 3, -1, 1)]
    grid, y = SparseGrid.isotropic(laws, 3), points(laws, 0, 20)
    np.testing.assert_allclose(grid.interpolate(f(grid.points))(y), f(y), atol=1e-10)
    np.testing.assert_allclose(grid.basis(y) @ f(grid.points), f(y), atol=1e-10)
    np.testing.assert_allclose(grid.basis(y[0]) @ f(grid.points), f(y)[0], atol=1e-10)


@each_law
@pytest.mark.parametrize("level", [2, 7])
def test_moments_of_each_distribution(law, reference, level):
    grid = SparseGrid.isotropic([law], level)
    x = (grid.points - reference.mean()) / reference.std()
    surrogate = grid.interpolate(x ** np.arange(1, 5))
    skewness, excess = reference.stats("sk")
    np.testing.assert_allclose(surrogate.mean, [0, 1, skewness, excess + 3], atol=1e-6)
    np.testing.assert_allclose(surrogate.variance[:2], [1, excess + 2], atol=1e-6)
    assert law.support[0] <= grid.points.min() < grid.points.max() <= law.support[1]


def test_variance_is_unchanged_by_a_large_offset():
    grid = SparseGrid.isotropic([Uniform()] * 3, 4)
    values = grid.points @ [1, 2, 3] + 7e6
    assert grid.interpolate(values).variance == pytest.approx(14 / 3, rel=1e-8)


def test_surrogates_add_select_and_map():
    laws, y = [Uniform(), Normal()], np.array([0.3, -0.7])
    a, b = SparseGrid(laws, [(2, 0)]), SparseGrid(laws, [(1, 1)])
    total = a.interpolate(a.points[:, :1] ** [3, 4]) + b.interpolate(b.points * b.points[:, 1:])
    expected = np.array([0.3**3 - 0.21, 0.3**4 + 0.49])
    np.testing.assert_allclose(total(y), expected)
    np.testing.assert_allclose(total.mean, [0, 1.2], atol=1e-14)
    np.testing.assert_allclose(total[1](y), expected[1])
    np.testing.assert_allclose(total.reshape(2, 1)[::-1, 0](y), expected[::-1])
    np.testing.assert_allclose(total.map(lambda v: v @ [2, -1])(y), expected @ [2, -1])


def test_every_distribution_survives_storage():
    laws = [law for law, _ in LAWS]
    grid = SparseGrid.isotropic(laws, 1)
    arrays, metadata = grid.interpolate(grid.points**2).to_arrays()
    stored = Surrogate.from_arrays(arrays, json.loads(json.dumps(metadata, allow_nan=False)))
    y = points(laws, 0, 5)
    np.testing.assert_allclose(stored(y), y**2, atol=1e-10)
    assert list(stored.distributions) == laws


def test_format_1_keeps_its_meaning():
    metadata = {
        "format": 1,
        "distributions": [
            {"kind": "uniform", "parameters": [0, 2]},
            {"kind": "truncated-normal", "parameters": [1, 2, "-inf", "inf"]},
        ],
    }
    arrays = {"degrees": [[0, 0], [1, 2]], "coefficients": [5.0, 2.0]}
    stored = Surrogate.from_arrays(arrays, metadata)
    assert stored.distributions[1] == TruncatedNormal(1, 2, -np.inf, np.inf)
    assert stored([1.5, 5.0]) == pytest.approx(5 + 2 * (3**0.5 * 0.5) * (2**2 - 1) / 2**0.5)
    with pytest.raises(ValueError, match="upgrade"):
        Surrogate.from_arrays(arrays, {**metadata, "format": 2})
    with pytest.raises(ValueError, match="damaged"):
        Surrogate.from_arrays({**arrays, "coefficients": [5.0]}, metadata)


def test_a_uniform_study_loads_nothing_heavy():
    script = """
import sys
from gasjax.stochastic import Uniform, collocate, risk
risk(collocate(lambda y: y, [Uniform()] * 2, tol=1e-3).surrogate.reshape(1, 2), upper=0.5)
print(*{"jax", "jaxtyping", "scipy.stats", "scipy.special"} & set(sys.modules))
"""
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert loaded.stdout.split() == []
