"""Clocks and gauges."""

import multiprocessing
import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def race(*functions: Callable[[], Any], rounds: int = 15) -> np.ndarray:
    """Each function's median time. They take turns, so that a busy machine slows all alike."""
    return np.median([[timed(function)[0] for function in functions] for _ in range(rounds)], axis=0)


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the whole process, imports included."""
    result: Any

    def cells(self) -> list[str]:
        return [f"{self.seconds:.3g} s", f"{self.megabytes:,.0f} MB"]


def alone(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> Cost:
    """In a fresh process, time the function that ``prepare(*arguments)`` returns."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, arguments).result()


def _measure(prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...]) -> Cost:
    seconds, result = timed(prepare(*arguments))
    if sys.platform != "linux":
        return Cost(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, result)
    # On Linux, ru_maxrss starts from the parent's.
    return Cost(seconds, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3, result)
