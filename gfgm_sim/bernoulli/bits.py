"""Outcomes of the indicators as rows of bits, as positions in a dense pmf, and as text."""

import numpy as np

from gfgm_sim.numerics.types import BitArray, BoolArray, FloatArray, IntArray, WordArray


def outcomes(positions: IntArray, d: int) -> BitArray:
    """The rows of 0 and 1 that positions in a dense pmf stand for: bit ``j`` of the position is ``I_j``."""
    octets = positions.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(octets, axis=1, count=d, bitorder="little")


def dense_atoms(pmf: FloatArray) -> tuple[BitArray, FloatArray]:
    """The outcomes to which a dense pmf gives weight, and their weights."""
    d = len(pmf).bit_length() - 1
    positions = np.flatnonzero(pmf)
    return outcomes(positions, d), pmf[positions]


def as_digits(outcome: IntArray) -> str:
    """An outcome written as ``0110``."""
    return (outcome + ord("0")).astype(np.uint8).tobytes().decode()


def equal_rows(bits: IntArray | BoolArray) -> tuple[IntArray, IntArray]:
    """The first row of each set of equal rows, and each row's set."""
    packed = np.ascontiguousarray(np.packbits(bits, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()  # One opaque value for a row sorts far faster than its columns.
    _, first, set_of = np.unique(keys, return_index=True, return_inverse=True)
    return first, set_of


def as_uniforms(words: WordArray) -> FloatArray:
    """The leading 52 bits of each word, as the middle of their cell, so that none is 0 or 1."""
    return np.ldexp((words >> np.uint64(12)) + 0.5, -52)
