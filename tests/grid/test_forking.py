"""Grids on workers that are copies of the process."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import gfgm_sim as gs


@pytest.mark.skipif(sys.platform != "linux", reason="workers are copies only on Linux")
def test_copies_give_the_same_bits_share_nothing_and_end_with_their_run(tmp_path):
    # The output ends only when every worker has ended too.
    command = [sys.executable, "-m", "tests.grid.on_copies", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=300)
    assert done.returncode == -signal.SIGKILL, done.stderr
    found = json.loads(done.stdout)
    assert len(set(found.pop("global draws"))) == 2
    assert found == {
        "same bits": True,
        "read": [1, 1],
        "log": "0123",
        "a cell's loop stays in its worker": True,
        "safe in a pool": False,
        "workers left": 0,
        "safe with a connection": False,
        "safe with a thread": False,
        "safe afterwards": True,
        "overrides a chosen backend": False,
    }
    resumed = gs.run_grid(lambda k: -1, {"k": range(4)}, store=tmp_path / "killed", experiment="killed")
    assert resumed["value"].values.tolist() == [0, 1, 2, -1]
