"""The whole ``gfgm-sim run`` on a file of many unlike gammas: exact values, shares, bounds and cross-check."""

import contextlib
import io
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.benchmarks.timing import alone
from experiments.common import print_table

CASES = [(1000, False), (1000, True), (10_000, True)]


def write_book(folder: Path, d: int) -> Path:
    """Shapes from 0.5 to 4.5 and scales from 1 to 3, with VaR and ES at 0.99."""
    risks = (
        f'[[risk]]\ndistribution = "gamma"\nshape = {0.5 + 4 * k / d}\nscale = {1 + 37 * k % 100 / 50}\n'
        for k in range(d)
    )
    (path := folder / "book.toml").write_text('[dependence]\np = 0.5\nlaw = "comonotone"\n' + "".join(risks))
    return path


def whole_run(d: int, with_report: bool) -> Callable[[], Any]:
    def run() -> tuple[float, bool]:
        from gfgm_sim.cli import main

        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as printed:
            out = ["--out", f"{folder}/out"] if with_report else []
            with contextlib.suppress(SystemExit):
                main(["run", str(write_book(Path(folder), d)), "--seed", "1", "--json", *out])
        return time.process_time() - start, json.loads(printed.getvalue())["passed"]

    return run


def main() -> None:
    rows = []
    for d, with_report in CASES:
        cost = alone(whole_run, d, with_report)
        cpu_seconds, passed = cost.result
        rows.append([f"{d:,}", "--out" if with_report else "none", f"{cpu_seconds:.3g} s", *cost.cells(), passed])
    header = ["risks", "report", "CPU time", "time", "peak memory", "passed"]
    print_table("The whole run on unlike gammas", header, rows)
