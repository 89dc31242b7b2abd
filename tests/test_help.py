"""What ``help`` shows of the public names."""

import inspect
import re

import gfgm_sim as gs

LONGEST_SIGNATURE = 400
"""Five lines of a terminal."""
EXPANDED_ALIAS = re.compile(r"numpy\._typing|numpy\.dtype\[|Union\[|Annotated\[|collections\.abc\.")
"""What nobody writes in an annotation, and Python prints once it has evaluated one."""


def public_callables(owner, path):
    """The functions and classes that a module offers, with their methods and properties."""
    for name in getattr(owner, "__all__", None) or [name for name in dir(owner) if not name.startswith("_")]:
        member = getattr(owner, name, None)
        if inspect.ismodule(member):
            if member.__name__.startswith("gfgm_sim.") and name in getattr(owner, "__all__", ()):
                yield from public_callables(member, f"{path}.{name}")
            continue
        member = member.fget if isinstance(member, property) else member
        if callable(member) and (getattr(member, "__module__", None) or "").startswith("gfgm_sim."):
            yield f"{path}.{name}", member
            if inspect.isclass(member) and inspect.ismodule(owner):
                yield from public_callables(member, f"{path}.{name}")


def shown_signature(member):
    try:
        return str(inspect.signature(member))
    except ValueError:  # An exception with no constructor of its own shows none.
        return ""


def is_readable(signature):
    return len(signature) <= LONGEST_SIGNATURE and not EXPANDED_ALIAS.search(signature)


def test_every_public_signature_is_readable():
    members = dict(public_callables(gs, "gs"))
    assert {"gs.risk_bounds", "gs.Margin.cdf", "gs.bernoulli.Law"} <= set(members)
    unreadable = {name: one.__module__ for name, one in members.items() if not is_readable(shown_signature(one))}
    assert not unreadable, "start their modules with `from __future__ import annotations`, and name long types"
