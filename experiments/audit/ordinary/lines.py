"""What an ordinary book is made of. Each part's ``source`` is the Python expression that gives it to the package."""

import math
from dataclasses import dataclass

from experiments.audit.ordinary.factors import FactorCopula


@dataclass(frozen=True)
class Lognormal:
    mean: float
    cv: float

    @property
    def source(self) -> str:
        return f"gs.margin('lognormal', mean={self.mean}, cv={self.cv})"


@dataclass(frozen=True)
class Pareto:
    """Its least value is ``scale``."""

    shape: float
    scale: float

    @property
    def source(self) -> str:
        return f"stats.pareto({self.shape}, scale={self.scale})"


@dataclass(frozen=True)
class Table:
    """Losses, each as likely as its weight: a loan's two outcomes, or the events of an event loss table."""

    losses: tuple[float, ...]
    weights: tuple[float, ...]

    @property
    def source(self) -> str:
        total = math.fsum(self.weights)
        return f"gs.Discrete({list(self.losses)}, {[weight / total for weight in self.weights]})"


@dataclass(frozen=True)
class Years:
    """A year loss table, summed by year."""

    losses: tuple[float, ...]

    @property
    def source(self) -> str:
        return f"gs.Empirical({list(self.losses)})"


@dataclass(frozen=True)
class Layer:
    gross: "Line"
    attachment: float
    limit: float

    @property
    def source(self) -> str:
        return f"gs.Layer({self.gross.source}, {self.attachment}, {self.limit})"


@dataclass(frozen=True)
class Compound:
    """``claims`` a year on average. Their number is Poisson, with a rate that has a gamma law of this ``shape``."""

    claims: float
    size: "Line"
    shape: float = math.inf

    @property
    def source(self) -> str:
        if math.isinf(self.shape):
            return f"gs.Compound(stats.poisson({self.claims}), {self.size.source})"
        return f"gs.Compound(stats.nbinom({self.shape}, {self.shape / (self.shape + self.claims)}), {self.size.source})"


@dataclass(frozen=True)
class Dependence:
    """The indicators are comonotone with the probability ``together``, and otherwise independent."""

    p: tuple[float, ...]
    together: float = 1.0
    survival: bool = False

    @property
    def source(self) -> str:
        p = f"[{self.p[0]}] * {len(self.p)}" if len(set(self.p)) == 1 else list(self.p)
        comonotone, independent = f"gs.bernoulli.comonotone({p})", f"gs.bernoulli.independent({p})"
        mixture = f"gs.bernoulli.mixture([{comonotone}, {independent}], {[self.together, 1 - self.together]})"
        law = {1.0: comonotone, 0.0: independent}.get(self.together, mixture)
        return f"gs.GFGM({law}, survival={self.survival})"


@dataclass(frozen=True)
class Book:
    lines: tuple["Line", ...]
    dependence: Dependence | FactorCopula

    @property
    def source(self) -> str:
        listed = "".join(f"    {line.source},\n" for line in self.lines)
        return f"gs.Portfolio([\n{listed}], {self.dependence.source})"


@dataclass(frozen=True)
class Module:
    """A book's total, as a line of a group."""

    book: Book

    @property
    def source(self) -> str:
        return f"gs.total({self.book.source})"


Line = Lognormal | Pareto | Table | Years | Layer | Compound | Module
