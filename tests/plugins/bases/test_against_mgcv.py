import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from famm_plugins.bases import FACTORIES

MGCV = json.loads(Path(__file__).with_name("mgcv_bases.json").read_text())


@pytest.mark.parametrize("case", MGCV["cases"], ids=lambda c: f"{c['bs']}-{c['d']}-{c['options']}")
def test_functions_and_penalty_are_mgcvs(case):
    train, new = (np.array(MGCV[name])[:, : case["d"]].squeeze() for name in ("train", "new"))
    basis = FACTORIES[case["bs"]](**case["options"]).bind(np.unique(train, axis=0))
    values, penalty = basis.evaluate(new), basis.penalty
    expected = np.array(case["penalty"])
    if case["bs"] == "tp":  # the same space, in other coordinates
        assert values.shape[1] == len(expected) < len(new)
        change = np.linalg.lstsq(values, np.array(case["values"]), rcond=None)[0]
        values, penalty = values @ change, change.T @ penalty @ change
    # To the right of the data, mgcv holds splines of degree 1 constant; ours continue linearly on both sides.
    rows = new <= train.max() if case["options"].get("m") == [0, 1] else slice(None)
    assert_allclose(values[rows], np.array(case["values"])[rows], atol=1e-7)
    assert_allclose(penalty / penalty.trace(), expected / expected.trace(), atol=1e-7)
