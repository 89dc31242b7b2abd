"""``gfgm-sim example``."""

from importlib import resources


def example() -> None:
    """Print a portfolio file to start from."""
    print(resources.files("gfgm_sim").joinpath("example.toml").read_text(encoding="utf-8"), end="")
