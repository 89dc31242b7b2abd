"""Products over thousands of few-valued risks, such as loans, at a run of successive frequencies.

``masses`` is by state, risk and value. ``firsts`` has each risk's phasors at the first frequency, and
``turns`` the factor that leads to the next frequency. Complex arrays come in two real parts, so that loops use SIMD.
"""

import numpy as np

from gfgm_sim.numerics.tolerances import LEAST_MODULUS
from gfgm_sim.numerics.types import ComplexArray, FloatArray
from gfgm_sim.support.compiling import compiled

_FLUSH_EVERY = 32
_AS_GOOD_AS_ZERO = 1e-200
"""A smaller product would soon be subnormal, and many times slower."""


@compiled
def _phasors(firsts: ComplexArray, turns: ComplexArray, real: FloatArray, imag: FloatArray) -> None:
    for value in range(1, len(firsts)):
        phasor = firsts[value]
        for f in range(real.shape[1]):
            real[value, f], imag[value, f] = phasor.real, phasor.imag
            phasor *= turns[value]


@compiled
def multiply_in(
    masses: FloatArray, firsts: ComplexArray, turns: ComplexArray, real: FloatArray, imag: FloatArray
) -> None:
    """Multiply the product, by state and frequency, by every risk's transform."""
    states, risks, values = masses.shape
    count, last = real.shape[1], values - 1
    cos, sin = np.zeros((values, count)), np.zeros((values, count))
    inner_real, inner_imag = np.zeros(count), np.zeros(count)  # Of the values between the least and the last.
    for j in range(risks):
        _phasors(firsts[j], turns[j], cos, sin)
        for s in range(states):
            for value in range(1, last):
                mass, kept = masses[s, j, value], 1.0 * (value > 1)
                for f in range(count):
                    inner_real[f] = kept * inner_real[f] + mass * cos[value, f]
                    inner_imag[f] = kept * inner_imag[f] + mass * sin[value, f]
            at_the_floor, mass = masses[s, j, 0], masses[s, j, last]
            for f in range(count):
                a = at_the_floor + inner_real[f] + mass * cos[last, f]
                b = inner_imag[f] + mass * sin[last, f]
                real[s, f], imag[s, f] = real[s, f] * a - imag[s, f] * b, real[s, f] * b + imag[s, f] * a
        if j % _FLUSH_EVERY == 0:
            for s in range(states):
                for f in range(count):
                    is_kept = 1.0 * (abs(real[s, f]) + abs(imag[s, f]) > _AS_GOOD_AS_ZERO)
                    real[s, f], imag[s, f] = real[s, f] * is_kept, imag[s, f] * is_kept


@compiled
def weighted_by_height(
    masses: FloatArray,
    heights: FloatArray,
    firsts: ComplexArray,
    turns: ComplexArray,
    real: FloatArray,
    imag: FloatArray,
) -> ComplexArray:
    """By risk and frequency: the whole product with that risk's masses times their heights, over all states."""
    states, risks, values = masses.shape
    count = real.shape[1]
    result = np.zeros((risks, count), np.complex128)
    cos, sin = np.zeros((values, count)), np.zeros((values, count))
    own_real, own_imag = np.zeros(count), np.zeros(count)
    others_real, others_imag = np.zeros((values, count)), np.zeros((values, count))
    for j in range(risks):
        _phasors(firsts[j], turns[j], cos, sin)
        others_real[:], others_imag[:] = 0.0, 0.0
        for s in range(states):
            at_the_floor, mass = masses[s, j, 0], masses[s, j, 1]
            for f in range(count):
                own_real[f], own_imag[f] = at_the_floor + mass * cos[1, f], mass * sin[1, f]
            for value in range(2, values):
                mass = masses[s, j, value]
                for f in range(count):
                    own_real[f] += mass * cos[value, f]
                    own_imag[f] += mass * sin[value, f]
            for value in range(1, values):
                mass = masses[s, j, value]
                for f in range(count):
                    a, b = own_real[f], own_imag[f]
                    factor = mass / (a * a + b * b + LEAST_MODULUS**2)
                    others_real[value, f] += factor * (real[s, f] * a + imag[s, f] * b)
                    others_imag[value, f] += factor * (imag[s, f] * a - real[s, f] * b)
        for value in range(1, values):
            for f in range(count):
                others = complex(others_real[value, f], others_imag[value, f])
                result[j, f] += heights[j, value] * complex(cos[value, f], sin[value, f]) * others
    return result
