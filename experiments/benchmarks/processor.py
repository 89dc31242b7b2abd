"""The processor, on which the kernels' speed depends."""

import os
import platform
import re
from pathlib import Path

from llvmlite import binding

_VECTORS = {"avx512f": "AVX-512, 512", "avx2": "AVX2, 256", "sse2": "SSE2, 128", "neon": "NEON, 128"}
"""The widest first."""


def processor() -> str:
    """Its name, and the widest vectors that numba may use on it. ``NUMBA_CPU_FEATURES`` can narrow them."""
    details = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.+)", details.read_text()) if details.exists() else []
    name = names[0] if names else platform.processor() or platform.machine()
    target = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    by_default = "" if target == "generic" else binding.get_host_cpu_features().flatten()
    features = os.environ.get("NUMBA_CPU_FEATURES", by_default)
    vectors = [f"{words}-bit vectors" for feature, words in _VECTORS.items() if f"+{feature}" in features.split(",")]
    widest = vectors[0] if vectors else "the target's default vectors"
    return f"{name}, compiled for {target} ({widest})"
