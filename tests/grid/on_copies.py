"""For ``test_forking``, which needs a process without other threads. It prints what it finds, and is killed."""

import json
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest

import gfgm_sim as gs
from gfgm_sim.support import forking, parallel
from tests.grid.cells import AXES, simulated


def same_bits(folder):
    np.ones((300, 300)) @ np.ones((300, 300))  # BLAS's threads, and the sampler's below, are no obstacle.
    parallel.share_out([int, int], n_jobs=2)
    two = gs.run_grid(simulated, AXES, rng=1, n_jobs=2, store=folder / "whole")
    return {"same bits": two.identical(gs.run_grid(simulated, AXES, rng=1))}


def shared_state(folder):
    (folder / "digits").write_bytes(b"0123")
    both = multiprocessing.get_context("fork").Barrier(2)  # Only a copy can have this: it cannot be pickled.

    def cell(k):
        both.wait(30)
        return {"read": int(file.read(1)), "global draws": np.random.random()}  # noqa: NPY002

    with (folder / "digits").open("rb", buffering=0) as file:
        file.read(1)
        np.random.seed(1)  # noqa: NPY002
        grid = gs.run_grid(cell, {"k": [0, 1]}, n_jobs=2)
    return {name: grid[name].values.tolist() for name in ("read", "global draws")}


def written_once(folder):
    with (folder / "log").open("w") as log:
        log.write("0")
        gs.run_grid(lambda k: log.write(str(k)), {"k": [1, 2, 3]}, n_jobs=2)
    return {"log": "".join(sorted((folder / "log").read_text()))}


def nested():
    """A cell's own parallel loop, and a grid within a pool's worker."""

    def cell(k):
        return set(joblib.Parallel(2)(joblib.delayed(os.getpid)() for _ in range(2))) == {os.getpid()}

    stays = gs.run_grid(cell, {"k": [0, 1]}, n_jobs=2)["value"].values.all()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return {"a cell's loop stays in its worker": bool(stays), "safe in a pool": pool.apply(forking.is_safe)}


def failures(folder):
    with pytest.raises(BrokenExecutor):
        gs.run_grid(lambda k: os._exit(9) if k else time.sleep(600), {"k": [0, 1]}, n_jobs=2)
    with pytest.raises(gs.InputError, match="a store cannot hold"):
        gs.run_grid(lambda k: time.sleep(600) if k else {gs.ES(0.9): 1}, {"k": [0, 1]}, n_jobs=2, store=folder / "odd")
    return {"workers left": len(multiprocessing.active_children())}


def obstacles():
    found = {}
    with socket.socket():
        found["safe with a connection"] = forking.is_safe()
    (thread := threading.Timer(600, int)).start()
    found["safe with a thread"] = forking.is_safe()
    thread.cancel()
    thread.join()
    with joblib.parallel_config("loky"):
        found["overrides a chosen backend"] = parallel._has_default_backend()
    return found | {"safe afterwards": forking.is_safe()}


def be_killed(store):
    run = os.getpid()

    def cell(k):
        if k == 3:
            while len(list(store.glob("*.nc"))) < 3:
                time.sleep(0.01)
            os.kill(run, signal.SIGKILL)
            time.sleep(600)
        return k

    gs.run_grid(cell, {"k": range(4)}, n_jobs=2, store=store, experiment="killed")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = same_bits(folder) | shared_state(folder) | written_once(folder) | nested() | failures(folder) | obstacles()
    print(json.dumps(found), flush=True)
    be_killed(folder / "killed")
