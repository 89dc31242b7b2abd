"""From a matrix of stated correlations to that of a Gaussian or Student copula's scores."""

import math
from collections.abc import Sequence

import numpy as np

from gfgm_sim.comparison.pearson import CORRELATIONS, pearson_curves
from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.margins.named import MarginsLike, named_margins
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.spearman import correlation_for
from gfgm_sim.model.splitting import margins_only
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits
from gfgm_sim.support.matrices import nearest_correlations, read_matrix

COEFFICIENTS = ("spearman", "pearson", "kendall", "latent")
_VISIBLE_MISS = 5e-3
"""A stated correlation has two decimals, so one that is no further out of reach may have been rounded."""
_LEAST_SURE_ORDER = 2.4
"""A heavier power tail has over 1% of its variance beyond the probability of 1e-12 at which the conversion ends."""


def latent_correlations(matrix: object, coefficient: str, margins: MarginsLike, df: float = math.inf) -> FloatArray:
    """The scores' correlation matrix, in the margins' order. An infinite ``df`` means the Gaussian copula.

    Rank correlations are those of the copula. A result that is not positive semi-definite is replaced by the nearest
    one that is, with a warning.

    >>> import gfgm_sim as gs
    >>> coin = gs.Discrete([0, 1], [0.5, 0.5])
    >>> latent_correlations([[1, 1 / 3], [1 / 3, 1]], "kendall", [coin, coin]).round(6)
    array([[1. , 0.5],
           [0.5, 1. ]])
    """
    if coefficient not in COEFFICIENTS:
        raise InputError(f"there is no coefficient {coefficient!r:.60}; {suggest(coefficient, COEFFICIENTS)}")
    named = named_margins(margins)
    stated = read_matrix(matrix, coefficient, limits.MATRIX_RISKS).for_risks(named.names, coefficient)
    np.fill_diagonal(stated, 1)
    if np.isnan(stated).any():
        first, second = (named.names[j] for j in np.argwhere(np.isnan(stated))[0])
        raise InputError(f"{coefficient}({first}, {second}) is missing; this copula needs one value for every pair")

    if coefficient == "spearman":
        latent = correlation_for(stated, df).clip(-1, 1)
    elif coefficient == "kendall":
        latent = np.sin(math.pi / 2 * stated)  # For every elliptical copula (Lindskog, McNeil and Schmock 2003).
    elif coefficient == "pearson":
        latent = _from_pearson(stated, margins_only(named), df)
    else:
        latent = stated
    np.fill_diagonal(latent, 1)
    return _semi_definite(latent, coefficient, named.names)


def _from_pearson(stated: FloatArray, risks: Risks, df: float) -> FloatArray:
    """Pairs of the same two kinds share a curve."""
    for name, std in zip(risks.names, risks.stds, strict=True):
        if not 0 < std < math.inf:
            raise InputError(f"{name!r:.60} has no Pearson correlation, as its variance is {std**2:g}; use ranks")
    orders = risks.each(lambda margin: min(margin.left_tail.order, margin.right_tail.order))[risks.kind_of]
    if orders.min() < _LEAST_SURE_ORDER:
        warn(
            f"the variance of {risks.names[orders.argmin()]!r:.60} lies so far out in its tail that its Pearson "
            "correlations are converted only roughly; rank correlations suit such a risk better"
        )
    members = [np.flatnonzero(risks.kind_of == kind) for kind in range(len(risks.kind_margins))]
    blocks = [(rows, columns) for k, rows in enumerate(members) for columns in members[k:]]
    curves = pearson_curves(risks, [(rows[0], columns[0]) for rows, columns in blocks], df)

    latent = np.eye(risks.d)
    for (rows, columns), curve in zip(blocks, curves, strict=True):
        wanted = stated[np.ix_(rows, columns)]
        misses = np.where(rows[:, None] == columns, 0, np.abs(wanted - wanted.clip(curve[0], curve[-1])))
        if misses.max() > _VISIBLE_MISS:
            i, j = np.unravel_index(misses.argmax(), misses.shape)
            raise InputError(
                f"pearson({risks.names[rows[i]]}, {risks.names[columns[j]]}) is {wanted[i, j]:g}, but these two "
                f"margins allow only {curve[0]:.3g} to {curve[-1]:.3g}"
            )
        latent[np.ix_(rows, columns)] = block = np.interp(wanted, curve, CORRELATIONS)
        latent[np.ix_(columns, rows)] = block.T
    return latent


def _semi_definite(latent: FloatArray, coefficient: str, names: Sequence[str]) -> FloatArray:
    eigenvalues = np.linalg.eigvalsh(latent)
    if eigenvalues[0] >= -SAME * eigenvalues[-1]:
        return latent
    nearest = nearest_correlations(latent)
    moves = np.abs(nearest - latent)
    i, j = sorted(divmod(int(moves.argmax()), len(moves)))
    converted = "" if coefficient == "latent" else f", converted from {coefficient.title()}'s to those of the scores,"
    warn(
        f"the correlations{converted} are not positive semi-definite: the smallest eigenvalue is {eigenvalues[0]:.3g}. "
        f"The nearest matrix that is takes their place. It is {np.linalg.norm(moves):.3g} away in the Frobenius norm, "
        f"and ({names[i]}, {names[j]}) moves most, from {latent[i, j]:.4g} to {nearest[i, j]:.4g}"
    )
    return nearest
