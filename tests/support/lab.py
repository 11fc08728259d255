"""A small clean study, to be laid out and saved as laboratories do."""

import warnings

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import famm_core as famm

_RNG = np.random.default_rng(0)
TIMES = np.arange(8) / 2
SUBJECTS = pd.DataFrame(
    {
        "id": [f"M{i:02}" for i in range(12)],
        "group": ["control", "treated"] * 6,
        "weight": _RNG.normal(25, 3, 12).round(1),
    }
)
Y = (3 + np.sin(TIMES) + _RNG.normal(0, 0.2, (12, 1)) + _RNG.normal(0, 0.2, (12, 8))).round(3)


def wide(headers=None):
    return pd.concat([SUBJECTS, pd.DataFrame(Y, columns=headers or [f"Y_{k}" for k in range(8)])], axis=1)


def tall(names=None):
    return pd.DataFrame(Y.T, pd.Index(TIMES, name="time"), names or list(SUBJECTS.id)).reset_index()


def long():
    return (
        SUBJECTS.loc[SUBJECTS.index.repeat(8)]
        .assign(time=np.tile(TIMES, 12), Y=Y.ravel())
        .reset_index(drop=True)
    )


def saved(folder, content, name="study.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else content.to_csv(index=False), "utf-8", newline="")
    return path


def read_aloud(source, **options):
    """Give the data, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = famm.read(source, **options)
    return data, "\n".join(str(warning.message) for warning in caught)


def assert_study(data, grid=None, name="Y", covariates=("id", "group", "weight")):
    assert_allclose(data[name].values, Y, rtol=1e-6)
    if grid is not None:
        assert_allclose(data[name].grid, grid)
    for covariate in covariates:
        assert list(data[covariate]) == list(SUBJECTS[covariate])
