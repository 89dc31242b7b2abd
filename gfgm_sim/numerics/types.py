"""Names for the kinds of array and of argument that the package passes around."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.random import BitGenerator, Generator, SeedSequence
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
InexactArray: TypeAlias = NDArray[np.inexact]
"""Real or complex, as transforms and their logarithms are."""
IntArray: TypeAlias = NDArray[np.integer]
BoolArray: TypeAlias = NDArray[np.bool_]
BitArray: TypeAlias = NDArray[np.uint8]
"""Indicators: 0 and 1."""
WordArray: TypeAlias = NDArray[np.uint64]
"""Uniform random 64-bit words."""

Probability: TypeAlias = float | Fraction | str
Probabilities: TypeAlias = Probability | Sequence[Probability] | Mapping[Any, Probability] | ArrayLike
"""One for all risks, or one for each: by position or by name."""
Seed: TypeAlias = int | str | Sequence[int] | SeedSequence | BitGenerator | Generator | None
