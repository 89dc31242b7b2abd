"""``[[treaty]]``: reinsurance of single risks."""

from contextlib import nullcontext
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import Field

from gfgm_sim.analysis.reinsurance import Reinsurance, StatedTreaty
from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files.portfolio.covers import Width
from gfgm_sim.files.portfolio.entries import read_entries
from gfgm_sim.files.portfolio.risks import Book
from gfgm_sim.files.settings import Listed, Number, Section, Whole
from gfgm_sim.margins.treaties.programme import Treaty
from gfgm_sim.support.names import Names, folded, name_key


class TreatySpec(Section):
    """Each term is one value for all layers, or a list with one for each. One that is not given is ``Treaty``'s."""

    synonyms: ClassVar = {
        "risk": ("risks", "line", "lines"),
        "attachment": ("attachment_point", "attach", "deductible", "excess", "priority"),
        "limit": ("width", "size"),
        "share": ("placed", "participation", "cession"),
        "aggregate_attachment": ("aggregate_deductible", "annual_aggregate_deductible", "aad"),
        "reinstatements": ("reinstatement",),
    }

    name: str | Whole | None = None
    risk: Annotated[list[str | Whole], Listed] = Field(default_factory=list)
    per: str = "year"
    attachment: Annotated[list[Number], Listed] | None = None
    limit: Annotated[list[Width], Listed] | None = None
    share: Annotated[list[Number], Listed] | None = None
    aggregate_attachment: Annotated[list[Number], Listed] | None = None
    reinstatements: Annotated[list[Whole], Listed] | None = None
    reinstatement_rate: Annotated[list[Number], Listed] | None = None
    premium: Annotated[list[Number], Listed] | None = None


def read_treaties(specs: list[TreatySpec], book: Book) -> Reinsurance | None:
    if not specs:
        return None
    treaties = read_entries("treaty", specs, partial(_treaty, names=Names(book.names)))
    return Reinsurance({risk.name: risk.margin for risk in book.risks}, treaties)


def _treaty(spec: TreatySpec, name: str, names: Names) -> StatedTreaty:
    return StatedTreaty(name, _risks(spec, names), _tower(spec))


def _risks(spec: TreatySpec, names: Names) -> tuple[str, ...]:
    if not spec.risk and len(names.names) == 1:
        return tuple(names.names)
    if not spec.risk:
        raise InputError('needs the risk that it covers, such as risk = "Wind"; a layer on the total is a [[cover]]')
    risks: list[str] = []
    for given in map(str, spec.risk):
        risk = names.find(given)
        if risk is None and name_key(given) == "total":
            raise InputError("a treaty covers single risks; a layer on their total is a [[cover]]")
        if risk is None:
            raise InputError(f"there is no risk named {given!r:.60}; {suggest(given, names.names)}")
        if risk in risks:
            raise InputError(f"risk names {risk!r:.60} twice")
        risks.append(risk)
    return tuple(risks)


def _tower(spec: TreatySpec) -> tuple[Treaty, ...]:
    terms: dict[str, list[Any]] = spec.model_dump(exclude={"name", "risk", "per"}, exclude_none=True)
    if not terms.keys() & {"attachment", "limit", "share", "aggregate_attachment"}:
        raise InputError('has no terms; give attachment and limit for a layer, or such as share = "30%"')
    longest = max(terms, key=lambda key: len(terms[key]))
    height = len(terms[longest])
    for key, values in terms.items():
        if not values:
            raise InputError(f"{key} is an empty list")
        if len(values) not in (1, height):
            raise InputError(f"{key} has {len(values)} values and {longest} has {height}; give one for each layer")
    if height > 1 and len(terms.get("premium", ())) == 1:
        raise InputError(f"one premium could be the tower's or each layer's; list one for each of the {height} layers")

    layers = []
    for k in range(height):
        own = {key: values[k if len(values) > 1 else 0] for key, values in terms.items()}
        with located(f"layer {k + 1}") if height > 1 else nullcontext():
            layers.append(Treaty(per=folded(spec.per), **own))
    return tuple(layers)
