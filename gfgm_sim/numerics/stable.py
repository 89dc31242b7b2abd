"""The positive stable law, which is that of Gumbel's frailty."""

import numpy as np
from scipy import special

from gfgm_sim.numerics.types import FloatArray


def log_kanter(below: FloatArray, above: FloatArray, theta: float) -> FloatArray:
    """``log K(U)``, where ``K(U) / E^(theta - 1)`` is positive stable of index ``1 / theta`` (Kanter 1975).

    ``U`` is uniform, and is given from both ends. ``E`` is exponential.
    """

    def sine(share: float) -> FloatArray:
        """Of ``share * pi * U``, from the nearer of 0 and pi."""
        return np.sin(np.pi * np.minimum(share * below, 1 - share + share * above))

    return np.asarray(np.log(sine(1 / theta)) - theta * np.log(sine(1)) + special.xlogy(theta - 1, sine(1 - 1 / theta)))
