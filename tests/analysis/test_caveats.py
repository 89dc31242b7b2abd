import pytest

import gfgm_sim as gs

HEAVY = """
measures = ["VaR 0.9"]
return_periods = false
rtol = 1e-3
risk = [
    {name = "A", distribution = "pareto", shape = 1.7, scale = 1},
    {name = "B", distribution = "exponential", mean = 1},
]
cover = [{name = "Low", attachment = 5}, {name = "High", attachment = 9}]
stress = [{name = "Bad", risk = "B", above = 1}]
dependence = {p = 0.5, law = "independent"}
"""


def test_a_warning_that_covers_and_stresses_share_is_given_once(tmp_path):
    (path := tmp_path / "heavy.toml").write_text(HEAVY)
    with pytest.warns(gs.ModelWarning) as caught:
        stored = gs.analyse(path, draws=5000, rng=1).attrs["warnings"].splitlines()
    assert stored == [str(each.message) for each in caught]
    (shared,) = [message for message in stored if "no standard error exists for mean" in message]
    assert shared.startswith("for the covers 'Low', 'High' and under the stress 'Bad', no standard error")
