import pytest

from gfgm_sim.support.names import Names, folded, name_key


@pytest.mark.parametrize("given", ["min-convex", "Min Convex", " MIN_CONVEX ", "minconvex", "min\u00a0convex:"])
def test_a_name_is_found_however_it_is_spelt(given):
    assert Names(["min-convex", "comonotone"]).find(given) == "min-convex"


def test_the_nearest_spelling_wins_and_a_tie_finds_nothing():
    names = Names(["Loss 1", "Loss1", "a", "A"])
    assert [names.find(given) for given in ("loss 1", "LOSS1", "loss_1")] == ["Loss 1", "Loss1", None]
    assert [names.find(given) for given in ("a", "A", " a", "b")] == ["a", "A", None, None]


def test_a_value_keeps_the_sign_that_a_name_drops():
    assert (folded("-1"), name_key("-1")) == ("-1", "1")
