"""The pilot fit, and refits of a posed problem."""

import attrs
import numpy as np
import pytest
from support.algebra import assert_same_fit
from support.studies import study

import famm_core as famm
from famm_core import extend
from famm_core.data.frame import Frame
from famm_core.results.solving import refit, resmooth

DATA = study(gaps=0.05)


@attrs.frozen
class Curious:
    """A term that asks for the pilot's residuals without saying so beforehand."""

    seen: list = attrs.Factory(list)
    label, variables = "curious", ("v",)

    def bind(self, data, context):
        self.seen.append(np.asarray(context.pilot_residuals()))
        extend.warn(f"call {len(self.seen)}")
        return context.registry.create("term", ":", "v").bind(data, context)


def test_a_term_gets_the_residuals_of_the_fixed_terms_on_both_sides_of_it():
    create, curious = famm.default_registry().create, Curious()
    terms = [create("term", "1"), curious, create("term", ":", "u"), *create("term", "re", "g")]
    with pytest.warns(famm.ModelWarning) as warnings:
        model = famm.fit(terms, DATA, response="Y")
    assert [str(each.message) for each in warnings] == list(model.plan.notes) == ["curious: call 2"]
    np.testing.assert_allclose(curious.seen[-1], famm.fit("Y ~ u", DATA).residuals(), atol=1e-9)
    assert_same_fit(model, famm.fit("Y ~ v + u + re(g)", DATA))


@pytest.mark.parametrize("changes", [{"t_basis": {"k": 8}, "intercept_basis": {"k": 9}}, {"sp": 3.0}])
def test_a_refit_is_the_fit_with_those_options_and_only_notes_its_warnings(changes):
    data = DATA | {"u": np.r_[np.nan, DATA["u"][1:]], "same": 2 * DATA["u"]}
    with pytest.warns(famm.FammWarning):
        first, wanted = (famm.fit("Y ~ u + same + re(g)", data, **each) for each in ({}, changes))
    again = famm.Model(refit(first._fit, **changes))
    assert_same_fit(again, wanted, 1e-8)
    assert again.plan.notes == wanted.plan.notes and len(again.plan.notes) == 2


@pytest.mark.parametrize("options", [{}, {"rho": 0.4, "offset": "v"}])
def test_other_smoothing_needs_no_pass_over_the_data(options, monkeypatch):
    data = DATA | {"Y": DATA["Y"] + 1000}
    first, wanted = (famm.fit("Y ~ u + re(g)", data, sp=sp, **options) for sp in (None, {"u λ1": 50.0}))
    with monkeypatch.context() as patch:
        patch.delattr(Frame, "batches")
        again = resmooth(first._fit, {"u λ1": 50.0})
    assert_same_fit(famm.Model(again), wanted, 1e-6)
