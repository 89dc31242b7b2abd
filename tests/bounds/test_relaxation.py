"""Each step on which the limits of brackets rest, and then the limits against the sharp program."""

import numpy as np
import pytest
from scipy import optimize, stats

import gfgm_sim as gs
from experiments.books import unlike_family
from experiments.brackets import FAMILIES, checks, small_book
from gfgm_sim.bounds.budget import UNLIMITED
from gfgm_sim.bounds.linear.cells import Cells
from gfgm_sim.bounds.linear.costs import CellCosts
from gfgm_sim.bounds.proven.relaxation.box_programs import BoxPrograms
from gfgm_sim.bounds.proven.relaxation.boxes import Boxes
from gfgm_sim.bounds.proven.relaxation.planes import Expansions, Planes
from gfgm_sim.bounds.proven.relaxation.relaxation import Relaxation
from gfgm_sim.bounds.proven.relaxation.scores import Scores
from gfgm_sim.exact.core.discretisation import discretised, lattice_of
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.truncation import truncation_up_to
from gfgm_sim.model.splitting import risks_from


def lognormals(d):
    return [stats.lognorm(0.3 + k / d) for k in range(d)], 0.4


def on_a_lattice(margins, p, survival, cells):
    risks = risks_from(margins, p, survival)
    top = float(risks.sizes @ risks.each(lambda margin: margin.ppf(0.95)))
    truncation = truncation_up_to(risks, top, SchemeSpec(rtol=1e-2))
    return risks, lattice_of(risks, truncation, discretised(risks, truncation, truncation.widest / cells or 1))


def questions(lattice, t):
    return lattice.beyond(t), -lattice.beyond(t), lattice.above(t) / (abs(t) + lattice.spacing)


@pytest.mark.parametrize(("book", "survival"), [(lognormals(40), False), (unlike_family(60), True)])
def test_every_outcome_lies_in_a_box_whose_plane_is_below_its_true_cost(book, survival):
    risks, lattice = on_a_lattice(*book, survival, cells=200)
    scores, rng = Scores(lattice, risks.p), np.random.default_rng(1)
    relaxation = Relaxation(scores)
    t = lattice.quantile(lattice.masses(gs.bernoulli.independent(risks.p)), 0.9)
    relaxation.least(lattice.beyond(t) / 0.1, 0.05, UNLIMITED)

    extremes = [sign * terms > 0 for terms in scores.terms.T for sign in (1, -1)]
    outcomes = np.array([*(rng.random(risks.d) < chance for chance in np.linspace(0, 1, 100)), *extremes], int)
    masses = np.array([lattice.invert(np.exp(lattice.logs[lattice.kinds, on].sum(axis=0))) for on in outcomes])
    points = (2 * outcomes - 1) @ scores.terms
    outcome, box = np.nonzero(relaxation.boxes.hold(points))
    assert set(outcome) == set(range(len(outcomes)))
    for weights in questions(lattice, t):
        planes = Planes(relaxation.expansions, weights)
        rows = relaxation.boxes.live[box]
        losses = (masses @ weights)[outcome] - planes.at(rows, points[outcome])
        assert losses.min() > -1e-9
        assert (losses <= 2 * (planes.slacks[rows] + planes.fixed_error) + 1e-9).all()


def test_the_programs_of_the_boxes_agree_with_scipy():
    risks, lattice = on_a_lattice(*lognormals(15), False, cells=100)
    scores, rng = Scores(lattice, risks.p), np.random.default_rng(2)
    boxes = Boxes(scores.terms.shape[1], slabs=4, capacity=64)
    for score in (1, 2, 1, 0):
        boxes.halve(boxes.live, np.full(len(boxes.live), score))
    rows, multipliers = boxes.live, rng.normal(0, 0.01, risks.d)
    planes = Planes(Expansions(scores, boxes), lattice.beyond(25))
    programs = BoxPrograms(scores.terms, boxes)
    programs.set_multipliers(planes, multipliers, scores.mean_signs)
    first_bounds = programs.bounds.copy()
    programs.solve(rows, goal=np.inf)

    both_faces = np.vstack([scores.terms.T, -scores.terms.T])
    for row, centre, radii in zip(rows, boxes.centres, boxes.radii, strict=True):
        costs = scores.terms @ planes.gradients[row] - multipliers
        found = optimize.linprog(costs, both_faces, np.append(centre + radii, radii - centre), bounds=(-1, 1))
        constant = planes.heights[row] - planes.gradients[row] @ centre + multipliers @ scores.mean_signs
        assert programs.bounds[row] == pytest.approx(constant + found.fun if found.success else np.inf, abs=1e-7)
    assert (first_bounds <= programs.bounds + 1e-12).all()
    assert 0 < len(boxes.live) < len(rows)


@pytest.mark.parametrize("family", range(len(FAMILIES)))
def test_no_law_of_a_small_book_costs_less_than_the_limit(family):
    for seed in range(family, 4 * len(FAMILIES), len(FAMILIES)):
        book = small_book(seed)
        risks, lattice = on_a_lattice(book.margins, book.p, book.survival, cells=24)
        cells, relaxation = Cells(risks.kind_of, risks.p), Relaxation(Scores(lattice, risks.p))
        t = lattice.quantile(lattice.masses(gs.bernoulli.independent(risks.p)), 0.8)
        for weights in questions(lattice, t):
            sharp = cells.minimise(CellCosts(cells, lattice)(weights), UNLIMITED).value
            assert relaxation.least(weights, 0.1, UNLIMITED) <= sharp + 1e-9


@pytest.mark.parametrize("seed", [4, 12])
def test_the_brackets_of_a_small_book_hold_its_sharp_ends(seed):
    assert all(check.holds for check in checks(small_book(seed), rtol=1e-2))


@pytest.mark.parametrize("measure", ["ES 0.95", "VaR 0.995"])
def test_heavy_tails_are_bracketed_within_one_per_cent(measure):
    margins, p = lognormals(50)
    bounds = gs.risk_bounds(margins, p, measure, rtol=5e-3, time_limit=None)
    for end in (bounds.lower, bounds.upper):
        assert end.limit == pytest.approx(end.value, rel=0.01)
    assert np.allclose(bounds.lower.law.p, p)
    independent = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.independent([p] * 50)))
    assert bounds.lower.value < 0.98 * gs.evaluate(independent, measure, rtol=1e-3)["value"].item()
