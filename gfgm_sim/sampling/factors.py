"""The common factors of a copula, given which its risks are independent. Draws and exact results both start here."""

from typing import Literal, NamedTuple, TypeAlias

from gfgm_sim.numerics.types import FloatArray, IntArray


class Sectors(NamedTuple):
    """Each sector has a standard normal factor, which is ``c V + sqrt(1 - c^2) Y`` with one ``V`` common to all."""

    of_risk: IntArray
    common_loading: FloatArray
    """``c``, by sector, from 0 to 1."""


class NormalFactors(NamedTuple):
    """Risk ``j`` has the score ``(a_j F + sqrt(1 - a_j^2) e_j) / W``, with ``W = sqrt(chi^2 / df)``.

    ``F`` is the one factor, or that of the risk's sector. ``W`` is 1 where ``df`` is infinite.
    """

    loading: FloatArray
    """``a``, by risk."""
    df: float
    sectors: Sectors | None = None


class Frailty(NamedTuple):
    """Given the frailty ``V``, each uniform has the cdf ``exp(-V t(u))`` (Marshall and Olkin 1988).

    For Clayton, ``t(u) = u^-theta - 1`` and ``V`` is gamma of shape ``1 / theta``.
    For Gumbel, ``t(u) = (-log u)^theta`` and ``V`` is positive stable of index ``1 / theta``.
    In the survival form a risk's level is ``1 - u``.
    """

    family: Literal["Gumbel", "Clayton"]
    d: int
    theta: float
    survival: bool


Factors: TypeAlias = NormalFactors | Frailty
