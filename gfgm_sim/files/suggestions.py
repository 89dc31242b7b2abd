"""What a user may have meant by a key that is not known: one of like meaning, or one of nearly that spelling."""

import difflib
from collections.abc import Iterable

from gfgm_sim.errors import choose_from
from gfgm_sim.support.names import name_key

_ALIKE = (
    "attachment deductible retention excess priority attachment_point",
    "aggregate_attachment aggregate_deductible aggregate_retention annual_aggregate_deductible aad",
    "limit cap maximum width capacity sum_insured",
    "share cession ceded quota quota_share participation placed",
    "premium price cost",
    "per basis",
    "treaty treaties reinsurance",
    "scenario what_if sensitivity",
    "without drop remove exclude",
    "multiplier factor multiply scaling growth inflation",
    "shift offset translation add",
    "risk line line_of_business lob margin marginal",
    "name title label",
    "unit currency",
    "sector segment group industry",
    "distribution family dist",
    "probabilities probs masses",
    "file path filename data",
    "sheet tab worksheet",
    "dependence copula",
    "measures metrics risk_measures",
    "draws samples simulations trials iterations scenarios",
    "seed rng random_state",
    "rtol tolerance accuracy precision",
    "time_limit timeout seconds",
    "bounds range",
)
"""Words for one thing, of which the first that a section has as a key is offered."""

_LEAST_LIKENESS = 0.75
"""One slip in four letters. Below it unrelated words pair up, such as ``shift`` and ``sheet``."""


def suggest_key(word: str, keys: Iterable[str]) -> str:
    """The end of a message about an unknown key: the one that was likely meant, or else all of them.

    >>> suggest_key("retention", ["attachment", "return_period"]), suggest_key("shift", ["file", "sheet"])
    ("did you mean 'attachment'?", 'choose from file, sheet')
    """
    known = list(dict.fromkeys(keys))
    meant: dict[str, str] = {}
    for words in map(str.split, _ALIKE):
        if key := next((each for each in words if each in known), None):
            meant |= dict.fromkeys(map(name_key, words), key)
    meant |= {name_key(key): key for key in known}
    close = difflib.get_close_matches(name_key(word[:100]), meant, n=1, cutoff=_LEAST_LIKENESS)
    return f"did you mean {meant[close[0]]!r}?" if close else choose_from(known)
