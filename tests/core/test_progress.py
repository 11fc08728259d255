import numpy as np
import pytest
from support.studies import study
from threadpoolctl import threadpool_info

import famm_core as famm


@pytest.mark.parametrize(
    ("wanted", "patience", "shown"), [(True, 0, True), (True, 60, False), (None, 0, False)]
)
def test_the_bar_shows_only_for_long_work_that_is_watched(monkeypatch, capsys, wanted, patience, shown):
    monkeypatch.setattr("famm_core.progress._PATIENCE_SECONDS", patience)
    famm.fit("Y ~ u + re(g)", study(), progress=wanted)
    output = capsys.readouterr()
    assert ("reading curves" in output.err) == shown and not output.out


def test_an_interrupt_passes_through_and_restores_the_threads():
    def source():
        yield {"Y": np.ones((3, 10))}
        raise KeyboardInterrupt

    before = threadpool_info()
    with pytest.raises(KeyboardInterrupt):
        famm.fit("Y ~ 1", source, progress=True)
    assert threadpool_info() == before
