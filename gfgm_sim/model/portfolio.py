"""Margins joined by a copula."""

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.margins.named import named_margins
from gfgm_sim.model.copula import GFGM, correlations
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.datasets import dataset
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

    from gfgm_sim.sampling.sampler import Sampler


class Portfolio:
    """Risks with given margins, as a sequence or a mapping from names, and a GFGM copula.

    Where the margins have names and the copula's law has labels, ``copula`` holds the law in the margins' order.

    >>> import gfgm_sim as gs
    >>> coin = gs.Discrete([0, 1], [0.5, 0.5])
    >>> book = Portfolio({"Fire": coin, "Flood": coin}, gs.GFGM(gs.bernoulli.comonotone([0.5, 0.5])))
    >>> book.corr().round(4)
    array([[1.  , 0.25],
           [0.25, 1.  ]])
    >>> dict(book.sample(1000, rng=1).sizes)
    {'draw': 1000, 'risk': 2}
    """

    def __init__(self, margins: Any, copula: GFGM) -> None:
        if not isinstance(copula, GFGM):
            raise InputError(f"copula must be gs.GFGM(law); got {copula!r:.60}")
        self.margins = named_margins(margins)
        self.names, self.d = self.margins.names, len(self.margins)
        law = copula.law.for_risks(self.names)
        self.copula = copula if law is copula.law else GFGM(law, copula.survival)
        if self.d != copula.d:
            raise InputError(f"there are {self.d} margins, but the copula has d = {copula.d}")
        self.risks = split_risks(self.margins, law.p, copula.survival)

    def cov(self) -> Array:
        """The covariance matrix. An infinite variance is ``inf``."""
        if not self.risks.has_moment(1):
            raise InputError("covariances do not exist, because a margin has no finite mean")
        matrix = correlations(self.copula.law, self.risks.gaps.value)
        np.fill_diagonal(matrix, self.risks.stds**2)
        return matrix

    def corr(self) -> Array:
        """Pearson's correlation matrix."""
        return correlations(self.copula.law, self.risks.pearson_loadings())

    def sample(self, n: int, *, rng: Any = None, n_jobs: int | None = 1, indicators: bool = False) -> "xr.Dataset":
        """Draw ``loss(draw, risk)`` and ``total(draw)``, and ``indicator(draw, risk)`` on request.

        One seed gives the same bits for any ``n_jobs``.
        """
        n = inputs.whole(n, "n")
        self._check_fits(n, indicators)
        return self._draws(resolve_seed(rng), range(n), check_jobs(n_jobs), indicators)

    def iter_samples(
        self, n: int, size: int | None = None, *, rng: Any = None, n_jobs: int | None = 1, indicators: bool = False
    ) -> Iterator["xr.Dataset"]:
        """The draws of ``sample``, in datasets of ``size`` draws each: about 64 MB by default."""
        limits.DRAWS.check(n := inputs.whole(n, "n"))
        seed, n_jobs, block = resolve_seed(rng), check_jobs(n_jobs), self._sampler.block_size
        size = max(1, 2**23 // (self.d * block)) * block if size is None else inputs.whole(size, "size")
        self._check_fits(min(size, n), indicators)

        def chunk(start: int) -> "xr.Dataset":
            stop, first = min(start + size, n), start - start % block
            draws = self._draws(seed, range(first, min(stop + -stop % block, n)), n_jobs, indicators)
            return draws.isel(draw=slice(start - first, stop - first)).assign_coords(draw=np.arange(start, stop))

        return map(chunk, range(0, n, size))

    def write_samples(
        self, path: str | os.PathLike[str], n: int, *, rng: Any = None, n_jobs: int | None = 1, indicators: bool = False
    ) -> None:
        """Write the draws of ``sample`` to a chunked netCDF file, which ``xarray.open_dataset`` reads lazily."""
        from gfgm_sim.storage.draws import write_draws

        write_draws(Path(path), self.iter_samples(n, rng=rng, n_jobs=n_jobs, indicators=indicators), int(n))

    def _check_fits(self, n: int, indicators: bool) -> None:
        size, room = n * (8 + (8 + indicators) * self.d), limits.memory_for_draws()
        if size > room:
            raise LimitError(
                f"{n:,} draws of {self.d:,} risks take {size // 2**30:,} GiB, and the limit is half of the memory, "
                f"{room / 2**30:.1f} GiB. Use iter_samples or write_samples, or gs.simulate, which keeps no draws"
            )

    def _draws(self, seed: int, draws: range, n_jobs: int | None, indicators: bool) -> "xr.Dataset":
        loss, total, states = self._sampler.sample(seed, draws, n_jobs, indicators)
        variables = {"loss": (("draw", "risk"), loss.T), "total": ("draw", total)}
        if states is not None:
            variables["indicator"] = (("draw", "risk"), states.T)
        return self._dataset(variables, self._risk_axis, seed=seed, method="plain")

    def _dataset(self, variables: dict[str, Any], coords: Mapping[Any, Any], **attrs: Any) -> "xr.Dataset":
        return dataset(variables, coords, survival=self.copula.survival, **attrs)

    @cached_property
    def _risk_axis(self) -> "xr.Coordinates":
        return dataset({}, {"risk": list(self.names)}).coords

    @cached_property
    def _sampler(self) -> "Sampler":
        from gfgm_sim.sampling.sampler import Sampler

        return Sampler(self.risks, self.copula.law)

    def __repr__(self) -> str:
        names = ", ".join(self.names if self.d <= 4 else [*self.names[:2], "...", self.names[-1]])
        return f"<Portfolio of {self.d:,} risks ({names}), {self.copula!r}>"


def require_portfolio(book: object) -> Portfolio:
    if not isinstance(book, Portfolio):
        raise InputError(f"book must be a gs.Portfolio; got {book!r:.60}")
    return book
