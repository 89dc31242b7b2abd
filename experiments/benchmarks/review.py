"""What a capital review adds to a plain ``gs.analyse`` of 20 continuous risks."""

import json
import tempfile
import time
from pathlib import Path

import gfgm_sim as gs
from experiments.common import print_table

RISKS = 20
FAMILIES = ["lognormal", "gamma", "weibull"]
PLAIN_MEASURES = ["VaR 0.995", "ES 0.99"]
NEW_MEASURES = ["SCR 0.995", "PH 0.5", "Wang 0.5", "dual 3", "RVaR 0.9 0.99"]
COVER = '[[cover]]\nattachment = "1-in-20"\nlimit = 100\n'
STRESS = '[[stress]]\nrisk = "Line 19"\nreturn_period = 200\n'
ROUNDS = 3


def book(measures: list[str], return_periods: bool = False, entries: str = "") -> str:
    risks = (
        f'[[risk]]\nname = "Line {k + 1}"\ndistribution = "{FAMILIES[k % 3]}"\nmean = {10 + k}\ncv = {0.3 + k / 40}\n'
        for k in range(RISKS)
    )
    settings = f"measures = {json.dumps(measures)}\nreturn_periods = {json.dumps(return_periods)}\n"
    return f'{settings}[dependence]\np = 0.7\nlaw = "comonotone"\n{"".join(risks)}{entries}'


CASES = {
    "plain: VaR and ES": book(PLAIN_MEASURES),
    "SCR and four distortions": book(PLAIN_MEASURES + NEW_MEASURES),
    "return periods": book(PLAIN_MEASURES, return_periods=True),
    "a cover": book(PLAIN_MEASURES, entries=COVER),
    "a stress": book(PLAIN_MEASURES, entries=STRESS),
    "all together": book(PLAIN_MEASURES + NEW_MEASURES, return_periods=True, entries=COVER + STRESS),
}


def cpu_seconds(text: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "book.toml").write_text(text)
        start = time.process_time()
        if not gs.analyse(path, rng=1)["passed"]:
            raise SystemExit("the cross-check failed")
        return time.process_time() - start


def main() -> None:
    """The least of a few rounds, so that no case pays for imports and compilation."""
    rounds = [[cpu_seconds(text) for text in CASES.values()] for _ in range(ROUNDS)]
    seconds = [min(times) for times in zip(*rounds, strict=True)]
    rows = [[name, f"{own:.2f} s", f"{own - seconds[0]:.2f} s"] for name, own in zip(CASES, seconds, strict=True)]
    title = f"A capital review of {RISKS} risks, with bounds, shares and a million draws"
    print_table(title, ["case", "CPU time", "beyond the plain run"], rows)
