"""A whole run, with its report, of an insurer of 15 lines with five treaties and five scenarios, without bounds."""

import tempfile
import time
from pathlib import Path

import gfgm_sim as gs
from experiments.common import print_table

SETTINGS = 'measures = ["SCR 0.995", "ES 0.99"]\nbounds = false\n[dependence]\np = 0.7\nlaw = "comonotone"\n'
CLAIMS = {"Wind": (1.5, 12, 2.0), "Flood": (0.8, 10, 1.5), "Fire": (20, 1.5, 2.0), "Motor": (60, 1, 1.5)}
"""The mean count, and the mean and the coefficient of variation of one claim."""
LINES = 15
TREATIES = """
[[treaty]]
name = "Cat XL"
risk = "Wind"
per = "event"
attachment = [20, 50]
limit = [30, 100]
reinstatements = 1
reinstatement_rate = "100%"
premium = [4, 2]
[[treaty]]
name = "Flood XL"
risk = "Flood"
per = "event"
attachment = 15
limit = 60
reinstatements = 2
premium = 3
[[treaty]]
name = "Fire XL"
risk = "Fire"
per = "claim"
attachment = 5
limit = 25
premium = 6
[[treaty]]
name = "Motor QS"
risk = "Motor"
share = "30%"
premium = 19
[[treaty]]
name = "Stop loss"
risk = "Line 15"
attachment = 45
limit = 60
premium = 2
"""
SCENARIOS = {
    "Motor grows": "risk.Motor.multiplier = 1.1",
    "No cat cover": 'without = ["Cat XL", "Flood XL"]',
    "More storms": "risk.Wind.frequency.mean = 2",
    "Line 14 is sold": 'without = "Line 14"',
    "Gumbel": 'dependence = {copula = "gumbel", theta = 1.3}',
}


def book() -> str:
    compounds = (
        f'[[risk]]\nname = "{name}"\nfrequency = {{distribution = "poisson", mean = {count}}}\n'
        f'severity = {{distribution = "lognormal", mean = {mean}, cv = {cv}}}\n'
        for name, (count, mean, cv) in CLAIMS.items()
    )
    annual = (
        f'[[risk]]\nname = "Line {k}"\ndistribution = "{"lognormal" if k % 2 else "gamma"}"\n'
        f"mean = {10 + k}\ncv = {0.2 + k / 40}\n"
        for k in range(len(CLAIMS) + 1, LINES + 1)
    )
    scenarios = (f'[[scenario]]\nname = "{name}"\n{keys}\n' for name, keys in SCENARIOS.items())
    return "".join([SETTINGS, *compounds, *annual, TREATIES, *scenarios])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "insurer.toml").write_text(book())
        start = time.process_time()
        if not gs.analyse(path, rng=1, out=Path(folder) / "results")["passed"]:
            raise SystemExit("the cross-check failed")
        seconds = time.process_time() - start
    print_table("An insurer's review", ["case", "CPU time"], [["five treaties, five scenarios", f"{seconds:.1f} s"]])
