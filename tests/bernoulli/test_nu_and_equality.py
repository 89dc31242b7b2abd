from functools import cache

import numpy as np
import pytest

import gfgm_sim as gs
from gfgm_sim import bernoulli as B

P = np.linspace(0.2, 0.6, 12)
NU = {(0, 2): 0.3, (2, 5, 11): -0.2, (7, 8): 0.1}


def test_a_sparse_law_has_its_parameters_and_agrees_with_its_atoms():
    law = B.from_nu(P, NU)
    support, weights = law.atoms()
    drawn = law.from_uniforms(np.random.default_rng(1).random((12, 100_000))).T
    for subset in [*NU, (0, 1), (0, 2, 7, 8)]:
        nu = NU.get(subset, 0)
        assert weights @ (support / P - 1)[:, subset].prod(axis=1) == pytest.approx(nu, abs=1e-12)
        assert law.nu(subset) == pytest.approx(nu, abs=1e-12)
        assert (drawn / P - 1)[:, subset].prod(axis=1).mean() == pytest.approx(nu, abs=0.04)
    listed = B.from_atoms(support, weights)
    assert len({law, listed}) == 1
    logs, kinds = 1j * np.random.default_rng(2).random((2, 2, 3)), np.arange(12) % 2
    ours, theirs = law.mix_by_state(logs, kinds), listed.mix_by_state(logs, kinds)
    assert np.allclose(ours[1][ours[0]], theirs[1][theirs[0]])


def test_names_and_many_risks():
    assert B.from_nu(0.5, {("a", "b"): 0.3}).nu(["b", "a"]) == pytest.approx(0.3)
    assert B.from_nu(0.5, {(0, 999): 1}).nu([0, 999]) == pytest.approx(1)
    with pytest.raises(gs.InputError, match="not admissible"):
        B.from_nu(0.5, {(0, 1): 0.6, (50, 99): 0.6})


@pytest.mark.parametrize("d", [3, 60])
def test_laws_are_equal_whatever_their_form(d):
    free = B.independent([0.3] * d)
    assert len({free, B.exchangeable(free.count_pmf()), B.sectors(0.3, ["a"] * d, 0, 0)}) == 1
    assert free != B.from_nu(free.p, {(0, 1, 2): 1e-6})
    assert B.independent({"a": 0.2, "b": 0.3}) == B.independent({"b": 0.3, "a": 0.2}) != B.independent([0.3, 0.2])


def test_a_subclass_may_cache_its_methods():
    class Cached(B.Law):
        @cache  # noqa: B019
        def atoms(self):
            return np.eye(2), [0.5, 0.5]

    assert len({Cached(), Cached()}) == 2
