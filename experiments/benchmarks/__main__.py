"""python -m experiments.benchmarks [NAME ...]; with no name, all of them."""

import argparse
from importlib import import_module

NAMES = [
    "sampling",
    "factor_draws",
    "exact",
    "compounds",
    "factor_exact",
    "bounds",
    "heavy_tails",
    "envelope",
    "scale",
    "rare_losses",
    "methods",
    "data",
    "growth",
    "events",
    "loans",
    "loan_run",
    "large_run",
    "ordinary_runs",
    "pricing",
    "review",
    "insurer",
    "trees",
    "correlations",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    for name in parser.parse_args().names or NAMES:
        if name not in NAMES:
            parser.error(f"unknown benchmark {name!r}; choose from {', '.join(NAMES)}")
        import_module(f"{__package__}.{name}").main()
