"""Recompute every table of the paper and its chart of Euler contributions, and confirm them by simulation.

python -m experiments.paper [--out DIR] [--draws N]
"""

import argparse
import sys
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import gfgm_sim as gs
from experiments.books import PAPER, power_law, three_small_margins, three_unlike_risks
from experiments.common import print_table
from experiments.scores import allocation_scores, verdict
from gfgm_sim import bernoulli

ERRATA = {erratum["correct"]: erratum["printed"] for erratum in PAPER["errata"]}
TAILS = ["VaR 0.95", "ES 0.95"]


class Entry(NamedTuple):
    name: str
    reference: float
    computed: float
    tolerance: float

    @property
    def agrees(self) -> bool:
        return bool(abs(self.computed - self.reference) <= self.tolerance)

    def row(self) -> list[Any]:
        decimals = max(0, round(-np.log10(self.tolerance))) + 1 if self.tolerance else 0
        remark = "agrees" if self.reference not in ERRATA else f"misprint for {self.reference}"
        printed = ERRATA.get(self.reference, self.reference)
        return [self.name, printed, f"{self.computed:.{min(decimals, 6)}f}", remark if self.agrees else "DIFFERS"]


def value(margins: Any, law: bernoulli.Law, measure: str, survival: bool = False) -> float:
    return gs.evaluate(gs.Portfolio(margins, gs.GFGM(law, survival)), measure)["value"].item()


def small_margins() -> Iterator[Entry]:
    example = PAPER["three_small_margins"]
    for k, fifths in enumerate(example["pmfs_in_fifths"]):
        total = gs.total(gs.Portfolio(three_small_margins(), gs.GFGM(bernoulli.from_pmf(np.divide(fifths, 5)))))
        for y, printed in enumerate(example["pmf_of_total"][k]):
            yield Entry(f"law {k + 1}: P(S = {y})", printed, total.pmf(y), 1e-4)
        for printed in example["variance_of_first_two"][k : k + 1]:
            yield Entry(f"law {k + 1}: variance", printed, total.std() ** 2, 1e-4)


def five_risks() -> Iterator[Entry]:
    example, laws = PAPER["five_risks"], bernoulli.exchangeable_extremals(5, "1/2")
    uniforms = gs.extremal_values([stats.uniform()] * 5, "1/2", list(example["sum_of_uniforms"]))
    for k, law in enumerate(laws):
        for end, printed in zip(("low", "high"), example["count_supports"][k], strict=True):
            yield Entry(f"r{k + 1}: {end} count", printed, uniforms[f"{end}_count"].values[k], 0)
        for label, printed in example["sum_of_indicators"].items():
            computed = value([gs.Discrete(range(6), law.count_pmf())], bernoulli.independent([0.5]), label)
            yield Entry(f"r{k + 1}: {label} of the indicators", printed[k], computed, 1e-4)
        for computed, (label, printed) in zip(
            uniforms["value"].values, example["sum_of_uniforms"].items(), strict=True
        ):
            yield Entry(f"r{k + 1}: {label} of the uniforms", printed[k], computed[k], 1e-4)


def hundred_classes() -> Iterator[tuple[str, list[Any], bool, int, str]]:
    for name, margin in {"exponential_mean_10": stats.expon(scale=10), "discrete": power_law(100, 0.2, 3)}.items():
        for k, p in enumerate(PAPER["hundred_risks"]["p"]):
            yield name, [margin] * 100, PAPER["hundred_risks"][name]["survival"], k, p


def hundred_risks() -> Iterator[Entry]:
    example = PAPER["hundred_risks"]
    for name, margins, survival, k, p in hundred_classes():
        for label in ("VaR_0.95", "ES_0.95", "entropic_0.001"):
            bounds = gs.risk_bounds(margins, p, label, survival)
            for end, bound in (("min", bounds.lower), ("max", bounds.upper)):
                yield Entry(f"{name}, p = {p}: {end} {label}", example[name][f"{end}_{label}"][k], bound.value, 1e-3)
            if label == "VaR_0.95" and k == 0:
                for printed, computed in zip(example[name]["any_copula_VaR_0.95"], bounds.envelope, strict=True):
                    yield Entry(f"{name}: {label} under any copula", printed, computed, 1e-3 if survival else 1e-2)
    printed = example["discrete"]["VaR_0.95_of_smallest_convex_sum_at_two_thirds"]
    computed = value([power_law(100, 0.2, 3)] * 100, bernoulli.min_convex(100, "2/3"), "VaR 0.95")
    yield Entry("discrete, p = 2/3: VaR_0.95 of the smallest convex sum", printed, computed, 0)
    pearson = example["exponential_mean_10"]["pearson_at_p_one_third"]
    for name, exchangeable, other in [
        ("exchangeable", True, 1),
        ("within_block", False, 32),
        ("between_blocks", False, 33),
    ]:
        copula = gs.GFGM(bernoulli.min_convex(100, "1/3", exchangeable), survival=True)
        computed = gs.Portfolio([stats.expon(scale=10)] * 100, copula).corr()[0, other]
        yield Entry(f"Pearson, {name}", round(float(Fraction(pearson[name])), 4), computed, 1e-4)


def unlike_books() -> list[gs.Portfolio]:
    """A portfolio for each vertex, in the paper's order."""
    example = PAPER["three_unlike_risks"]
    vertices = bernoulli.extremals(example["p"])
    twelfths = [[12 * mass for mass in vertices.exact_pmf(k)] for k in range(len(vertices))]
    laws = [vertices[twelfths.index(printed)] for printed in example["extremal_pmfs_in_twelfths"]]
    return [gs.Portfolio(three_unlike_risks(), gs.GFGM(law)) for law in laws]


def unlike_risks() -> Iterator[Entry]:
    example, labels = PAPER["three_unlike_risks"], ["VaR_0.95", "ES_0.95", "entropic_0.001", "std"]
    yield Entry("number of vertices", 12, len(bernoulli.extremals(example["p"])), 0)
    for j, (margin, printed) in enumerate(zip(three_unlike_risks(), example["means"], strict=True)):
        yield Entry(f"mean of X{j + 1}", printed, margin.mean(), 1e-5)
    for k, book in enumerate(unlike_books()):
        for i, j in ((1, 2), (1, 3), (2, 3)):
            yield Entry(f"r{k + 1}: Pearson {i}{j}", example[f"pearson_{i}{j}"][k], book.corr()[i - 1, j - 1], 1e-4)
        for label, computed in zip(labels, gs.evaluate(book, labels)["value"].values, strict=True):
            yield Entry(f"r{k + 1}: {label}", example[label][k], computed, 0.01)


def orientations() -> Iterator[list[Any]]:
    printed = PAPER["hundred_risks"]["exponential_mean_10"]["max_ES_0.95"]
    for p, figure in zip(PAPER["hundred_risks"]["p"], printed, strict=True):
        law = bernoulli.comonotone([p] * 100)
        yield [p, figure, *(f"{value([stats.expon(scale=10)] * 100, law, 'ES 0.95', s):.4f}" for s in (True, False))]


def simulate_bounds(draws: int, rng: np.random.Generator) -> list[float]:
    rows, scores = [], []
    for name, margins, survival, _, p in hundred_classes():
        for measure in [*TAILS, "entropic 0.001"]:
            bounds = gs.risk_bounds(margins, p, measure, survival)
            for end, bound in (("min", bounds.lower), ("max", bounds.upper)):
                check = gs.validate(gs.Portfolio(margins, gs.GFGM(bound.law, survival)), measure, draws, rng=rng)
                simulated, stderr, z = (check[column].item() for column in ("simulated", "stderr", "z"))
                scores.append(z)
                rows.append(
                    [f"{name}, p = {p}: {end} {measure}", *(f"{x:.2f}" for x in (bound.value, simulated, stderr, z))]
                )
    print_table("The attaining laws, simulated", ["bound", "exact", "simulated", "stderr", "z"], rows)
    return scores


def contributions(draws: int, rng: np.random.Generator, path: Path) -> list[float]:
    measures, books = [*TAILS, "std"], unlike_books()
    exact = [gs.evaluate(book, measures, allocate=True) for book in books]
    simulated = [gs.simulate(book, measures, 10 * draws, rng=rng, allocate=True) for book in books]
    scores = np.array(list(map(allocation_scores, exact, simulated)))
    shares, names = np.array([each["allocation"] for each in exact]), [f"r{k + 1}" for k in range(len(books))]
    rows = [
        [name, *(", ".join(f"{share:.1f}" for share in row) for row in own), f"{np.abs(z).max():.2f}"]
        for name, own, z in zip(names, shares, scores, strict=True)
    ]
    print_table("Euler contributions of X1, X2, X3", ["law", *measures, "largest simulated z"], rows)
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for k, axes in enumerate(figure.subplots(1, 3)):
        for j in range(3):
            axes.bar(names, shares[:, k, j], bottom=shares[:, k, :j].sum(axis=1), label=f"X{j + 1}")
        axes.set(title=f"Contributions to {measures[k]}", xlabel="extremal law")
        axes.tick_params(axis="x", labelsize="small")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=110)
    print(f"\nThe chart is in {path}.")
    return list(scores.ravel())


def main(arguments: list[str] | None = None) -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--draws", type=int, default=1_000_000)
    options, rng = parser.parse_args(arguments), np.random.default_rng(1)
    options.out.mkdir(parents=True, exist_ok=True)
    tables = {
        "Three small margins": list(small_margins()),
        "Five risks": list(five_risks()),
        "A hundred risks": list(hundred_risks()),
        "Three unlike risks": list(unlike_risks()),
    }
    for title, entries in tables.items():
        print_table(title, ["figure", "printed", "computed", ""], (entry.row() for entry in entries))
    print_table(
        "Greatest ES 0.95 of 100 exponentials", ["p", "printed", "survival form", "direct form"], orientations()
    )
    scores = simulate_bounds(options.draws, rng) + contributions(options.draws, rng, options.out / "contributions.png")
    agreeing = [entry.agrees for entries in tables.values() for entry in entries]
    print(f"\n{sum(agreeing)} of {len(agreeing)} figures agree, {len(ERRATA)} of them once a misprint is corrected.")
    return verdict(scores) and all(agreeing)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
