import numpy as np
import pytest
from numpy.testing import assert_allclose

from famm_core import DataError, ModelError
from famm_plugins.quadrature import integration_weights


@pytest.mark.parametrize("points", [3, 4, 5, 6, 7, 50, 51])
def test_simpson_is_exact_for_cubics(points):
    grid = np.linspace(1, 3, points)
    weights = integration_weights(grid, "simpson")
    assert_allclose([weights @ grid**p for p in range(4)], [2, 4, 26 / 3, 20])
    assert (weights > 0).all()


@pytest.mark.parametrize("rule", ["simpson", "trapezoid", "trapezoidal"])
def test_an_uneven_grid_gets_trapezoids(rule):
    assert_allclose(integration_weights([0, 1, 4], rule), [0.5, 2, 1.5])
    assert_allclose(integration_weights([0, 1], rule), [0.5, 0.5])


def test_riemann_weights_are_gaps():
    assert_allclose(integration_weights([0, 1, 4], "riemann"), [2, 1, 3])


def test_bad_input_is_named():
    with pytest.raises(ModelError, match="Did you mean 'simpson'"):
        integration_weights([0, 1], "simson")
    with pytest.raises(DataError, match="at least two"):
        integration_weights([0], "simpson")
