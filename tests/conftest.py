import json
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def danish_path():
    path = Path(__file__).parents[2] / "shared" / "data" / "danish_fire.csv"
    if not path.exists():
        pytest.skip("the Danish fire data is not in ../shared/data")
    return path


@pytest.fixture(scope="session")
def danish(danish_path):
    import pandas as pd

    return pd.read_csv(danish_path)[["Building", "Contents", "Profits"]]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""
    from gfgm_sim.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
