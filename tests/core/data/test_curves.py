import numpy as np
import pytest

from famm_core import Curves, DataError


@pytest.mark.parametrize("spread", [1, 0], ids=["irregular", "gridded"])
def test_long_form_round_trip(spread):
    rng = np.random.default_rng(0)
    curve = np.repeat(list("cabfedgh"), 3)
    t, value = np.tile([3.0, 1, 2], 8) + spread * rng.uniform(0, 0.5, 24), rng.normal(size=24)
    curves, order = Curves.from_long(curve, t, value), np.lexsort((t, curve))
    points = curves.to_long()
    np.testing.assert_array_equal(points["curve"], np.repeat(np.arange(8), 3))
    np.testing.assert_array_equal(points[["t", "value"]], np.column_stack([t, value])[order])
    np.testing.assert_array_equal(np.asarray(curves[[5, 0]]), np.asarray(curves)[[5, 0]])
    np.testing.assert_array_equal(np.asarray(curves[2:4]), np.asarray(curves)[2:4])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Curves(np.ones(3)), "n x T"),
        (lambda: Curves(np.ones((2, 3)), [1, 2]), "2 points but each curve has 3"),
        (lambda: Curves(np.ones((2, 3)), [1, 2, 2]), "repeats the value 2"),
        (lambda: Curves.from_long(["a", "a"], [1, 1], [0, 0]), "repeats the value 1 in curve a"),
        (lambda: Curves.from_long(["a", None], [1, 2], [0, 0]), "curve is missing"),
        (lambda: Curves.from_long([1, 2], [1, np.nan], [0, 0]), "t is missing"),
        (lambda: Curves.from_long([1, 2], [1], [0, 0]), "shapes"),
    ],
)
def test_bad_curves(build, message):
    with pytest.raises(DataError, match=message):
        build()
