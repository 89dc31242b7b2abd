"""The quick audit of exact values, and tests of its oracle. `python -m experiments.audit` is the long one."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import gfgm_sim as gs
from experiments.audit import checks, laws, margins, shapes
from experiments.audit.__main__ import main
from experiments.audit.books import KINDS
from experiments.audit.cases import Case, Evaluation, Reading, draw_case
from experiments.audit.oracle import Oracle, Truth
from experiments.audit.ordinary import cases as ordinary
from experiments.audit.ordinary.factors import Archimedean, Gaussian, Student, TwoSectors
from experiments.audit.ordinary.lines import Book, Compound, Dependence, Layer, Lognormal, Module, Pareto, Table, Years
from experiments.audit.ordinary.reference import Reference
from experiments.audit.quadrature import Known
from tests.sweeps import sweep

TWO_DENSITIES = list(KINDS).index("two densities")


@pytest.mark.parametrize("number", sweep(range(2000, 2000 + 3 * len(KINDS)), quick=len(KINDS)))
def test_every_error_covers_the_truth(number):
    """Three books of each kind, which follow those of the long audit."""
    case = draw_case(number)
    verdict = checks.check(case)
    assert not verdict.faults, f"replay with: python -m experiments.audit --book {case.number}"
    assert len(verdict.comparisons) >= 6


HARD_BOOKS = json.loads(Path(__file__).with_name("hard_books.json").read_text())
"""Each book as Python, with calls on it. A truth is the oracle's value and error, and then those of the shares."""


def known(pair):
    return None if pair is None else Known(*map(np.array, pair))


def call_of(written):
    if "method" in written:
        return Reading(**written | {"truth": known(written["truth"])})
    truths = {measure: Truth(*map(known, truth)) for measure, truth in written["truths"].items()}
    return Evaluation(**written | {"truths": truths})


@pytest.mark.parametrize("name", HARD_BOOKS)
def test_the_errors_of_hard_books_cover_the_truth(name):
    written = HARD_BOOKS[name]
    verdict = checks.check(Case(0, name, written["book"], list(map(call_of, written["calls"]))))
    assert verdict.comparisons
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


ORDINARY_BOOKS = [4, 5]


@pytest.mark.parametrize("number", ORDINARY_BOOKS)
def test_an_ordinary_book_gets_true_and_small_errors(number):
    verdict = checks.check(ordinary.draw_case(number))
    replay = f"replay with: python -m experiments.audit --ordinary --book {number}"
    assert not verdict.findings, replay
    assert len(verdict.comparisons) >= 12
    assert not [str(each) for each in verdict.comparisons if not each.relative_error < 1e-4], replay


def test_a_huge_error_fails_the_audit_of_ordinary_books(monkeypatch, capsys):
    book = Book((Lognormal(1e6, 0.3),), Dependence((0.5,)))
    case = ordinary.Case(0, "reserves", book.source, ordinary.calls_on(book, "dual 3")[:1])
    monkeypatch.setattr(ordinary, "draw_case", lambda number, cache, factors: case)
    assert main(["--ordinary", "--books", "1"])
    assert "100.0%" not in capsys.readouterr().out

    right = gs.evaluate

    def loose(*arguments, **keywords):
        result = right(*arguments, **keywords)
        return result.assign(error=0.01 * result["value"])

    monkeypatch.setattr(gs, "evaluate", loose)
    assert not main(["--ordinary", "--books", "1"])
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in capsys.readouterr().out.splitlines()]
    assert ["std", "1", "0", "0", "1.0e-02", "1.0e-02", "1 (100.0%)", "1"] in rows


def test_a_book_is_stopped_at_its_time_limit():
    case = draw_case(TWO_DENSITIES)
    assert [fault.what for fault in checks.check(case, time_limit=0).faults] == ["stopped"] * len(case.calls)


def assert_close(known, expected, rtol=1e-5):
    """As in the tally, a share's error counts against the whole measure."""
    assert np.all(np.abs(known.value - expected) <= known.error)
    assert np.all(known.error <= rtol * np.sum(expected))


def alone(line):
    return Reference.of(Book((line,), Dependence((0.5,))))


def test_the_reference_knows_a_pareto_under_distortions_covers_and_stresses():
    reference, quantile = alone(Pareto(3, 1.0)), 100 ** (1 / 3)
    assert_close(reference.truth("VaR 0.99").total, quantile)
    assert_close(reference.truth("ES 0.99").total, 1.5 * quantile)
    assert_close(reference.truth("std").total, math.sqrt(0.75))
    assert_close(reference.truth("dual 2").total, 1 + 2 / 2 - 1 / 5)
    assert_close(reference.truth("RVaR 0.9 0.99").total, 1.5 * (0.1 ** (2 / 3) - 0.01 ** (2 / 3)) / 0.09)
    assert_close(reference.truth("PH 0.8").total, 1 + 1 / 1.4, rtol=1e-4)
    assert_close(reference.ceded("mean", 2, 3).total, (2**-2 - 5**-2) / 2)
    assert_close(reference.above(0, 2).truth("ES 0.99").total, 3 * quantile)


def test_the_reference_knows_wang_of_a_lognormal():
    assert_close(alone(Lognormal(1e6, 1)).truth("Wang 0.5").total, 1e6 * math.exp(0.5 * math.sqrt(math.log(2))))


@pytest.mark.parametrize(("claims", "shape"), [(10, math.inf), (100_000, math.inf), (5000, 25)])
def test_the_reference_compounds_claims(claims, shape):
    """Its tabulated law has the closed form's variance, and Wang's measure at 0 is the mean."""
    size = stats.lognorm(math.sqrt(math.log(5)), scale=3000 / math.sqrt(5))
    first, second = (integrate.quad(lambda x, k=k: k * x ** (k - 1) * size.sf(500 + x), 0, 5e4)[0] for k in (1, 2))
    reference = alone(Compound(claims, Layer(Lognormal(3000, 2), 500, 5e4), shape))
    std = math.sqrt(claims * second + (claims * first) ** 2 / shape)
    assert_close(reference.truth("std").total, std)
    assert_close(reference.truth("Wang 0").total, claims * first)
    assert math.sqrt(reference.fine.curve.variance) == pytest.approx(std, rel=1e-5)


def test_the_reference_knows_the_capital_of_a_compound_beside_a_reserve():
    book = Book((Compound(300, Lognormal(3000, 1)), Lognormal(9e5, 0.3)), Dependence((0.8, 0.8)))
    assert Reference.of(book).truth("SCR 0.995").total.value == pytest.approx(1_029_475, abs=1)


def test_the_reference_follows_the_dependence_of_loans():
    """Against every outcome. In the survival form a loan's PD in state 0 is ``pd^q``."""
    exposures, pd, p, level = np.array([1234.56, 3210.98, 777.77, 5000.01]), 0.05, 0.2, 0.99
    calm = pd ** (1 / (1 - p))
    defaults = np.array(list(itertools.product([0, 1], repeat=4)))
    chances = sum(
        weight * np.where(defaults, each, 1 - each).prod(axis=1)
        for weight, each in [(1 - p, calm), (p, (pd - (1 - p) * calm) / p)]
    )
    order = np.argsort(defaults @ exposures)
    losses, chances = (defaults * exposures)[order], chances[order]
    in_tail = np.diff(np.cumsum(chances).clip(min=level), prepend=level) / (1 - level)
    loans = tuple(Table((0, each), (1 - pd, pd)) for each in exposures)
    reference = Reference.of(Book(loans, Dependence((p,) * 4, survival=True)))
    assert_close(reference.truth("ES 0.99").shares, in_tail @ losses)
    # On an atom, VaR is known only to the lattice's step for each of its two defaults.
    quantile = losses[np.argmax(in_tail > 0)].sum()
    assert_close(reference.truth("VaR 0.99").total, quantile, rtol=2 * reference.coarse.lattice.step / quantile)
    stressed = chances * (losses[:, 0] > 0)
    assert_close(reference.above(0, 1).truth("mean").shares, stressed @ losses / stressed.sum())


def test_the_reference_nests_a_module():
    """The module is 0, 1000 or 2000; in the direct form its cdf in state 0 is ``F^q``, as is the lognormal's."""
    coin, p = Years((0.0, 1000.0)), 0.8
    module = Module(Book((coin, coin), Dependence((0.5, 0.5), together=0.0)))
    reference = Reference.of(Book((module, Lognormal(3000, 0.5)), Dependence((p, p))))

    def states(cdf):
        return np.array([cdf**5, (cdf - (1 - p) * cdf**5) / p])

    sigma, known = math.sqrt(math.log(1.25)), reference.truth("VaR 0.99").total
    rest = known.value + known.error * np.array([[-1], [1]]) - np.array([0, 1000, 2000])
    others = states(special.ndtr(np.log(rest / 3000) / sigma + sigma / 2))
    below, above = np.einsum("s,sa,sea->e", [1 - p, p], np.diff(states(np.array([0, 0.25, 0.75, 1]))), others)
    assert below < 0.99 < above
    assert known.error < 1e-5 * known.value


def normal_orthant(rho):
    return stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(special.ndtri([0.1, 0.1]))


@pytest.mark.parametrize(
    ("copula", "sf", "both"),
    [
        (Gaussian((0.9, -0.3)), 0.1, normal_orthant(-0.27)),
        (TwoSectors(2, 0.5, 0.2), 0.1, normal_orthant(0.2)),
        (Student((0.9, 0.5), 3), 0.5, 0.25 + math.asin(0.45) / (2 * math.pi)),
        (Archimedean("Clayton", 2, 2.0, survival=True), 0.1, 199**-0.5),
        (Archimedean("Gumbel", 2, 1.25, survival=False), 0.1, 0.9 ** (2**0.8) - 0.8),
    ],
)
def test_the_reference_keeps_the_margins_and_joint_tails_of_factor_copulas(copula, sf, both):
    nodes, weights = copula.rule(0.9)
    tails = np.array([sf, 0, 1e-4, 1])
    first, second = (np.array(list(copula.given(nodes, j, tails))) for j in range(2))
    assert weights @ first == pytest.approx(tails, rel=1e-6)
    assert weights @ (first * second)[:, 0] == pytest.approx(both, rel=1e-6)
