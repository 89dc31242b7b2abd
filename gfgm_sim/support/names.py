"""When two spellings are one name. Everything that a user types or saves is matched by these."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

_SEPARATORS = re.compile(r"[\s_\-\u200b\ufeff]")


def folded(text: str) -> str:
    """A value without its case, its extra spaces and a final full stop. Hyphens stay, since ``-1`` is not ``1``.

    >>> folded("  Retail   BANKING. ")
    'retail banking'
    """
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def name_key(name: str) -> str:
    """A name, folded and without anything between its words.

    >>> name_key("Return period:"), name_key("return_period"), name_key("ReturnPeriod")
    ('returnperiod', 'returnperiod', 'returnperiod')
    """
    return _SEPARATORS.sub("", folded(name)).rstrip(".:")


class Names:
    """Known names, which are found as they are spelt, or else folded, or else by their key, if only one then fits.

    >>> names = Names(["Line 1", "Line-1", "Storm"], synonyms={"Storm": ["wind"]})
    >>> names.find("WIND"), names.find("line 1"), names.find("line1")
    ('Storm', 'Line 1', None)
    """

    def __init__(self, names: Iterable[str], synonyms: Mapping[str, Iterable[str]] | None = None) -> None:
        self.names = list(names)
        meant = {word: name for name, words in (synonyms or {}).items() for word in words}
        meant |= {name: name for name in self.names}
        self._by_form = {form: _by_form(meant, form) for form in (str, folded, name_key)}

    def find(self, given: str) -> str | None:
        for form, known in self._by_form.items():
            if (name := known.get(form(given))) is not None:
                return name
        return None


def _by_form(meant: Mapping[str, str], form: Callable[[str], str]) -> dict[str, str]:
    """Without the forms that two names share."""
    fitting: dict[str, set[str]] = {}
    for word, name in meant.items():
        fitting.setdefault(form(word), set()).add(name)
    return {word: names.pop() for word, names in fitting.items() if len(names) == 1}
