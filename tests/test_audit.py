"""The quick audit of exact values, and tests of its oracle. `python -m experiments.audit` is the long one."""

import math

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from experiments.audit import checks, laws, margins, shapes
from experiments.audit.__main__ import main
from experiments.audit.books import KINDS
from experiments.audit.cases import draw_case
from experiments.audit.oracle import Oracle

TWO_DENSITIES = list(KINDS).index("two densities")


@pytest.mark.parametrize("number", range(2000, 2000 + 3 * len(KINDS)))
def test_every_error_covers_the_truth(number):
    """Three books of each kind, which follow those of the long audit."""
    case = draw_case(number)
    verdict = checks.check(case)
    assert not verdict.faults, f"replay with: python -m experiments.audit --book {case.number}"
    assert len(verdict.comparisons) >= 6


HARD_BOOKS = {
    1032: "the sf just above the least total, in small units",
    884: "the shares of a VaR just above an atom",
    1372: "the shares of a VaR on a flat stretch, with unbounded gains",
    893: "ES beside a layer's limit",
    974: "ES beside a singular density far from zero",
    1202: "ES beside a singular density below zero",
    994: "ES of a thousand singular densities",
    1174: "ES of a thousand exponentials and a scenario",
    1781: "ES with a density that starts after a gap",
    1831: "ES with a histogram's edges inside cells",
    1794: "the shares of a level on the edge of a light atom",
    6148: "the entropic measure where a state of probability 1e-6 decides it",
    17: "an entropic measure that is hardly more than the mean",
    158: "a premium where a vast scenario begins",
    569: "a VaR between the atoms of a mixed total",
    1506: "VaR and ES together, where an atom ends the losses before a vast scenario",
    1746: "the entropic measure of a heavy tail under a high limit",
    414: "a low VaR, with most of each risk heaped on its cap",
    11799: "a flat stretch whose tilted states differ by more than floats can hold",
    12569: "a flat stretch where a scenario cannot reach the total in question",
    13195: "the entropic measure of a histogram with empty bins",
    11232: "round-off in the shares of a rare atom",
}


@pytest.mark.parametrize("number", HARD_BOOKS, ids=list(HARD_BOOKS.values()))
def test_the_errors_of_hard_books_cover_the_truth(number):
    verdict = checks.check(draw_case(number))
    assert verdict.comparisons
    assert not verdict.faults


def test_the_sf_where_a_scenario_begins_beside_singular_densities():
    case = draw_case(159)
    del case.calls[:-1]
    verdict = checks.check(case)
    assert [each.name for each in verdict.comparisons] == ["sf"]
    assert not verdict.faults


@pytest.mark.parametrize(("name", "error"), [("value", "error"), ("allocation", "allocation_error")])
def test_a_slightly_wrong_figure_is_caught(monkeypatch, name, error):
    right = gs.evaluate

    def wrong(book, measures, allocate, rtol):
        result = right(book, measures, allocate, rtol)
        return result.assign({name: result[name] + 3 * result[error] + 1e-8 * abs(result[name])})

    case = draw_case(TWO_DENSITIES)
    case.calls[:] = [call._replace(allocate=True) for call in case.calls[:1]]
    monkeypatch.setattr(gs, "evaluate", wrong)
    faults = checks.check(case).faults
    assert [fault.what for fault in faults] == ["outside"] * (2 if name == "value" else 4)


def test_a_refusal_fails_the_audit_and_the_replay_is_python(monkeypatch, capsys):
    def refuse(*arguments, **keywords):
        raise gs.LimitError("out of reach")

    monkeypatch.setattr(gs, "evaluate", refuse)
    assert not main(["--books", "1"])
    assert "refused: gs.evaluate" in capsys.readouterr().out
    assert not main(["--book", "0"])
    monkeypatch.undo()
    names = {}
    exec(capsys.readouterr().out, names)
    assert isinstance(names["book"], gs.Portfolio)


def oracle_of(risks, law=None, survival=False):
    law = law or laws.independent([0.3] * len(risks))
    return Oracle(risks, law.outcomes, law.chances, survival)


def gamma(a):
    return margins.continuous("", shapes.gamma(a), 1.0)


def uniform(width):
    return margins.continuous("", shapes.uniform(), width)


def assert_knows(known, expected):
    assert np.all(np.abs(known.value - expected) <= known.error + 1e-14 * np.abs(expected))
    assert np.all(known.error <= 1e-8 * np.abs(expected))


@np.errstate(all="ignore")
@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("p", [1e-6, 0.3, 0.999999])
def test_the_oracle_adds_independent_gammas(p, survival):
    oracle = oracle_of([gamma(0.5), gamma(2)], laws.independent([p, 0.5]), survival)
    level, shares = 0.9999, np.array([0.2, 0.8])
    quantile = stats.gamma(2.5).isf(1 - level)
    shortfall = 2.5 * stats.gamma(3.5).sf(quantile) / (1 - level)
    for truth, expected in [
        (oracle.value_at_risk(level), quantile),
        (oracle.shortfall(level), shortfall),
        (oracle.std(), math.sqrt(2.5)),
    ]:
        assert_knows(truth.total, expected)
        assert_knows(truth.shares, expected * shares)
    assert_knows(oracle.entropic(0.6).total, -2.5 * math.log(0.4) / 0.6)


@np.errstate(all="ignore")
def test_the_oracle_follows_the_dependence():
    """In the survival form an exponential's Z0 has the mean 1 - p, and its Z1 adds one of mean 1."""
    oracle = oracle_of([gamma(1), gamma(1)], laws.comonotone([0.25, 0.25]), survival=True)
    assert_knows(oracle.std().total, math.sqrt(2 + 2 * 0.25 * 0.75))
    generating = (1 - 0.75 * 0.5) ** -2 * (0.75 + 0.25 * (1 - 0.5) ** -2)
    assert_knows(oracle.entropic(0.5).total, math.log(generating) / 0.5)


@np.errstate(all="ignore")
@pytest.mark.parametrize(
    ("density", "values", "masses", "level", "quantile"),
    [
        (uniform(50.0), [0.0, 1e6], [0.99, 0.01], 0.999, 1_000_045),
        (uniform(1.0), [0.0, 2.0], [0.5, 0.5], 0.5, 1),
        (gamma(2), [0.0, 1000.0], [0.995, 0.005], 0.995, 1000),
        (gamma(1), [0.0, 100.0], [0.994, 0.006], 0.995, 100 + math.log(1.2)),
    ],
)
def test_the_oracle_finds_quantiles_at_steps(density, values, masses, level, quantile):
    assert_knows(oracle_of([density, margins.discrete(values, masses)]).value_at_risk(level).total, quantile)
