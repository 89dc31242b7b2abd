"""The loadings of a Gaussian or Student copula on its factors: as stated, by sector, or found in a matrix."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray, Probability
from gfgm_sim.sampling.factors import NormalFactors, Sectors
from gfgm_sim.support import inputs
from gfgm_sim.support.labels import Labels, default_names, distinct, entries, labels_of
from gfgm_sim.support.sectors import sector_entries, sector_names, within_each


class StatedFactors(NamedTuple):
    factors: NormalFactors
    labels: Labels | None
    sectors: tuple[str, ...] | None = None


def read_one_factor(loading: Any, df: float) -> StatedFactors:
    if np.isscalar(loading):
        raise InputError(f"loading must list one number for each risk, such as [{loading!r:.60}] * d")
    labels, values = distinct(labels_of(loading), "loading"), inputs.vector(entries(loading), "loading")
    d = inputs.dimension(len(values))
    if (is_outside := np.abs(values) >= 1).any():
        j = is_outside.argmax()
        name = (labels.names if labels else default_names(d))[j]
        raise InputError(f"the loading of {name!r:.60} must lie strictly between -1 and 1; got {values[j]:g}")
    return StatedFactors(NormalFactors(values, df), labels)


def read_sectors(
    sector: Iterable[Hashable], within: Probability | Mapping[Any, Probability], between: Probability, df: float
) -> StatedFactors:
    given, labels = sector_entries(sector)
    inputs.dimension(len(given))
    names = sector_names(given, labels)
    number_of = {name: k for k, name in enumerate(dict.fromkeys(names))}
    inner, outer = within_each(within, list(number_of)), inputs.number(between, "between")
    for name, value in zip(number_of, inner, strict=True):
        if not 0 <= value < 1:
            raise InputError(
                f"the correlation within the sector {name!r:.60} must be at least 0 and below 1; got {value:g}"
            )
    if not 0 <= outer <= inner.min() + SAME:
        raise InputError(
            f"the correlation between sectors must lie between 0 and {inner.min():g}, "
            f"the least within any sector; got {outer:g}"
        )
    of_risk = np.array([number_of[name] for name in names])
    common = np.sqrt(np.divide(outer, inner, out=np.zeros(len(inner)), where=inner > 0).clip(max=1))
    has_one_factor = len(inner) == 1 or (common[inner > 0] == 1).all()
    sectors = None if has_one_factor else Sectors(of_risk, common)
    return StatedFactors(NormalFactors(np.sqrt(inner)[of_risk], df, sectors), labels, names)


def one_factor_of(matrix: FloatArray) -> FloatArray | None:
    """Loadings strictly between -1 and 1 whose products are the correlations, if there are any.

    Spearman's (1904) triad gives one of them, ``a_i^2 = r_ij r_ik / r_jk``, and its row gives the rest.
    """
    pairs = matrix - np.eye(len(matrix))
    i, j = np.unravel_index(np.abs(pairs).argmax(), pairs.shape)
    if pairs[i, j] == 0:
        return np.zeros(len(matrix))
    k = np.abs(pairs[i] * pairs[j]).argmax()
    has_a_third = pairs[i, k] * pairs[j, k] != 0
    square = pairs[i, j] * pairs[i, k] / pairs[j, k] if has_a_third else abs(pairs[i, j])
    if square <= 0:
        return None
    loading = pairs[i] / math.sqrt(square)
    loading[i] = math.sqrt(square)
    if np.abs(loading).max() >= 1 - SAME:
        return None
    np.fill_diagonal(pairs, loading**2)
    if any(np.abs(pairs[rows] - np.outer(loading[rows], loading)).max() > SAME for rows in chunks(*pairs.shape)):
        return None
    return loading if loading.sum() >= 0 else -loading


def reordered(factors: NormalFactors, order: list[int]) -> NormalFactors:
    sectors = factors.sectors and factors.sectors._replace(of_risk=factors.sectors.of_risk[order])
    return NormalFactors(factors.loading[order], factors.df, sectors)
