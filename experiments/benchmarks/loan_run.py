"""The whole ``gfgm-sim run --out`` on loan books, with bounds, cross-check and report."""

import contextlib
import io
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.benchmarks.timing import alone
from experiments.common import print_table

MEASURES = ["VaR 0.999", "ES 0.999"]
LAWS = {
    "comonotone": 'law = "comonotone"',
    "none": "",
    "50 sectors": 'law = "sectors"\nwithin = 0.6\nbetween = 0.2',
}
CASES = [(200, "comonotone"), (500, "comonotone"), (2000, "comonotone"), *((10_000, law) for law in LAWS)]


def write_book(folder: Path, loans: int, law: str) -> Path:
    """Chances of default from 0.05% to 4%, and exposures to the cent from 20,000 to 2.8 million."""
    rows = (
        f"Loan {k},{(5 + 37 * k % 400) / 10_000},{20_000 * 1.05 ** (53 * k % 101) + 17.31 * k:.2f},S{k % 50}\n"
        for k in range(loans)
    )
    (folder / "loans.csv").write_text("name,pd,exposure,sector\n" + "".join(rows))
    (path := folder / "book.toml").write_text(
        f"measures = {json.dumps(MEASURES)}\n[dependence]\np = 0.97\n{LAWS[law]}\n"
        '[[risk]]\nfile = "loans.csv"\ntable = "loans"\n'
    )
    return path


def whole_run(loans: int, law: str) -> Callable[[], Any]:
    def run() -> Any:
        from gfgm_sim.cli import main

        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as printed:
            book = write_book(Path(folder), loans, law)
            with contextlib.suppress(SystemExit):
                main(["run", str(book), "--out", f"{folder}/out", "--seed", "1", "--json"])
        return json.loads(printed.getvalue())

    return run


def main() -> None:
    rows = []
    for loans, law in CASES:
        cost = alone(whole_run, loans, law)
        quantile, shortfall = (cost.result["measures"][label] for label in MEASURES)
        ends = [(quantile, "lower"), (quantile, "upper"), (shortfall, "lower")]
        widths = [f"{abs(found[f'{side}_limit'] / found[side] - 1):.1%}" for found, side in ends]
        rows.append([f"{loans:,}", law, *cost.cells(), cost.result["passed"], *widths])
    header = ["loans", "law", "time", "peak memory", "passed", "least VaR", "greatest VaR", "least ES"]
    print_table("The whole run at 0.999, and the widths of its brackets", header, rows)
