"""Margins as actuaries state them: a family, and one of its named sets of parameters."""

import math
from collections.abc import Callable

from scipy import optimize, special, stats

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.margins.adapters import MarginLike, as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.from_scipy.convert import on_the_half_line
from gfgm_sim.margins.from_scipy.known import shape_names
from gfgm_sim.margins.terms import ZeroInflated
from gfgm_sim.numerics.types import Probability
from gfgm_sim.support import inputs
from gfgm_sim.support.names import Names


def _lognormal(mean: float, sd: float) -> MarginLike:
    variance = math.log1p((sd / mean) ** 2)
    return on_the_half_line(stats.lognorm, math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def _weibull(mean: float, sd: float) -> MarginLike:
    def mismatch(shape: float) -> float:
        return special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape) - math.log1p((sd / mean) ** 2)

    _need(1e-4 <= sd / mean <= 1e4, "a cv between 0.0001 and 10,000")
    shape = optimize.brentq(mismatch, 0.02, 1e5, xtol=1e-15)
    return on_the_half_line(stats.weibull_min, shape, scale=mean / special.gamma(1 + 1 / shape))


def _pareto(mean: float, sd: float) -> MarginLike:
    shape = 1 + math.hypot(1, mean / sd)
    return stats.pareto(shape, scale=mean * (shape - 1) / shape)


def _lomax(mean: float, sd: float) -> MarginLike:
    _need(sd > mean, "an sd above its mean")
    shape = 2 / (1 - (mean / sd) ** 2)
    return on_the_half_line(stats.lomax, shape, scale=mean * (shape - 1))


def _generalized_pareto(mean: float, sd: float) -> MarginLike:
    xi = (1 - (mean / sd) ** 2) / 2
    return stats.genpareto(xi, scale=mean * (1 - xi))


def _beta(mean: float, sd: float) -> MarginLike:
    _need(sd**2 < mean * (1 - mean), "a mean below 1, and sd^2 below mean * (1 - mean)")
    size = mean * (1 - mean) / sd**2 - 1
    return stats.beta(mean * size, (1 - mean) * size)


def _negative_binomial(mean: float, sd: float) -> MarginLike:
    _need(sd**2 > mean, "a variance above its mean")
    return stats.nbinom(mean**2 / (sd**2 - mean), mean / sd**2)


def _uniform(low: float, high: float) -> MarginLike:
    _need(low < high, "low below high")
    return stats.uniform(low, high - low)


def _need(holds: bool, what: str) -> None:
    if not holds:
        raise InputError(f"this family needs {what}")


# For each family: the parameters' names, and what builds the distribution from them in that order.
# Wherever "mean sd" serves, so do "mean cv" and "mean variance".
FAMILIES: dict[str, dict[str, Callable[..., MarginLike]]] = {
    "lognormal": {
        "mean sd": _lognormal,
        "mu sigma": lambda mu, sigma: on_the_half_line(stats.lognorm, sigma, scale=math.exp(mu)),
        "median sigma": lambda median, sigma: on_the_half_line(stats.lognorm, sigma, scale=median),
    },
    "gamma": {
        "mean sd": lambda mean, sd: on_the_half_line(stats.gamma, (mean / sd) ** 2, scale=sd**2 / mean),
        "shape scale": lambda shape, scale: on_the_half_line(stats.gamma, shape, scale=scale),
        "shape rate": lambda shape, rate: on_the_half_line(stats.gamma, shape, scale=1 / rate),
    },
    "weibull": {
        "mean sd": _weibull,
        "shape scale": lambda shape, scale: on_the_half_line(stats.weibull_min, shape, scale=scale),
    },
    "exponential": {
        "mean": lambda mean: on_the_half_line(stats.expon, scale=mean),
        "rate": lambda rate: on_the_half_line(stats.expon, scale=1 / rate),
        "scale": lambda scale: on_the_half_line(stats.expon, scale=scale),
    },
    "pareto": {"mean sd": _pareto, "shape scale": lambda shape, scale: stats.pareto(shape, scale=scale)},
    "lomax": {"mean sd": _lomax, "shape scale": lambda shape, scale: on_the_half_line(stats.lomax, shape, scale=scale)},
    "generalized-pareto": {
        "mean sd": _generalized_pareto,
        "xi scale": lambda xi, scale: stats.genpareto(xi, scale=scale),
        "xi scale threshold": lambda xi, scale, threshold: stats.genpareto(xi, threshold, scale),
    },
    "normal": {"mean sd": stats.norm, "mu sigma": stats.norm},
    "student": {"df": stats.t, "df loc scale": stats.t},
    "beta": {
        "mean sd": _beta,
        "a b": stats.beta,
        "alpha beta": stats.beta,
        "a b scale": lambda a, b, scale: stats.beta(a, b, scale=scale),
    },
    "uniform": {"low high": _uniform},
    "inverse-gaussian": {
        "mean sd": lambda mean, sd: stats.invgauss((sd / mean) ** 2, scale=mean**3 / sd**2),
        "mean shape": lambda mean, shape: stats.invgauss(mean / shape, scale=shape),
    },
    "inverse-gamma": {
        "mean sd": lambda mean, sd: stats.invgamma(2 + (mean / sd) ** 2, scale=mean * (1 + (mean / sd) ** 2)),
        "shape scale": lambda shape, scale: stats.invgamma(shape, scale=scale),
    },
    "loglogistic": {"shape scale": lambda shape, scale: stats.fisk(shape, scale=scale)},
    "poisson": {"mean": stats.poisson, "rate": stats.poisson},
    "negative-binomial": {"mean sd": _negative_binomial, "n prob": stats.nbinom},
    "binomial": {"n prob": stats.binom},
    "constant": {"value": lambda value: Discrete([value], [1])},
}
PARAMETERS = sorted(
    {name for forms in FAMILIES.values() for form in forms for name in form.split()} | {"cv", "variance", "std", "size"}
)
_ANY_SIGN = {"mu", "xi", "threshold", "loc", "low", "high", "value"}
_SYNONYMS = {"generalized-pareto": {"shape": "xi", "loc": "threshold"}, "negative-binomial": {"size": "n"}}
_FAMILY_NAMES = Names(FAMILIES, synonyms={"generalized-pareto": ["generalised-pareto", "gpd"]})


def margin(family: str, /, *, no_loss: Probability = 0, **parameters: float | str) -> Margin:
    """A margin by the name of its family. A set of parameters that fits none of the family's is refused.

    Any other name is looked up in ``scipy.stats``, as is one that starts with ``scipy.``, and takes SciPy's
    parameters. ``no_loss`` is a chance that the loss is 0 instead.

    >>> round(margin("lognormal", mean=10, cv=0.5).std(), 6)
    5.0
    >>> [round(margin(name, shape=3, scale=1).mean(), 6) for name in ("pareto", "lomax")]
    [1.5, 0.5]
    """
    own = _FAMILY_NAMES.find(str(family))
    values = {name: inputs.number(value, name) for name, value in parameters.items()}
    try:
        distribution = _from_table(own, values) if own else _from_scipy(str(family).strip(), values)
    except ArithmeticError:
        raise InputError(f"the parameters of {family} are too large or too small to compute with") from None
    result = as_margin(distribution, str(family))
    return ZeroInflated(result, no_loss) if no_loss else result


def _from_table(family: str, given: dict[str, float]) -> MarginLike:
    forms = FAMILIES[family]
    synonyms = {"std": "sd", "p": "prob"} | _SYNONYMS.get(family, {})
    values = {synonyms.get(name.casefold(), name.casefold()): value for name, value in given.items()}
    offered = [*forms, *(["mean cv", "mean variance"] if "mean sd" in forms else [])]
    form = next((form for form in offered if set(form.split()) == set(values)), None)
    if form is None or len(values) < len(given):
        raise _no_such_form(family, offered, names=list(values), as_given=list(given))
    for name, value in values.items():
        if name == "prob":
            inputs.probability(value, name)
        elif name not in _ANY_SIGN and (family, form, name) != ("normal", "mean sd", "mean"):
            inputs.positive(value, name)
    arguments = [values[name] for name in form.split()]
    if form in ("mean cv", "mean variance"):
        mean, other = arguments
        return forms["mean sd"](mean, mean * other if form == "mean cv" else math.sqrt(other))
    return forms[form](*arguments)


def _no_such_form(family: str, offered: list[str], names: list[str], as_given: list[str]) -> InputError:
    choices = ", or ".join(form.replace(" ", " and ") for form in offered)
    known = sorted(set(" ".join(offered).split()))
    if unknown := next((name for name in names if name not in known), None):
        hint = suggest(unknown, known)
        advice = hint if _is_a_guess(hint) else f"give {choices}"
        return InputError(f"{family} has no parameter {unknown!r}; {advice}")
    return InputError(f"{family} needs exactly {choices}; got {', '.join(as_given) or 'nothing'}")


def _is_a_guess(hint: str) -> bool:
    """Whether ``suggest`` has found a close name, and does not merely list the choices."""
    return "?" in hint


def _from_scipy(name: str, values: dict[str, float]) -> MarginLike:
    families = {key: each for key, each in vars(stats).items() if hasattr(type(each), "freeze")}
    family = families.get(name.casefold().removeprefix("scipy.").removeprefix("stats."))
    if family is None:
        ours, scipys = suggest(name, FAMILIES), suggest(name, families)
        hint = scipys if _is_a_guess(scipys) and not _is_a_guess(ours) else ours
        raise InputError(f"unknown distribution {name!r:.60}; {hint}")
    shapes = shape_names(family)
    if "p" in shapes and "prob" in values and "p" not in values:
        values["p"] = values.pop("prob")
    allowed = [*shapes, "loc", *([] if hasattr(family, "pmf") else ["scale"])]
    if unknown := next((key for key in values if key not in allowed), None):
        raise InputError(f"SciPy's {family.name} has no parameter {unknown!r}; {suggest(unknown, allowed)}")
    if missing := ["prob" if shape == "p" else shape for shape in shapes if shape not in values]:
        raise InputError(f"SciPy's {family.name} needs {' and '.join(missing)}")
    return family(**values)
