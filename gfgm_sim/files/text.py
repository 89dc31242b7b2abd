"""From a file's bytes to text."""

import codecs
import re
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.support.limits import Limit

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gbk", "cp949"]
_HEAD = 2**16
"""An encoding is guessed from this many bytes."""
FENCE = re.compile(r"^[ \t]*(```|~~~)[^\r\n]*", re.MULTILINE)


class Text(NamedTuple):
    content: str
    guessed: str | None = None
    """The code page, where the file does not settle it."""


def read_bytes(path: Path, limit: Limit) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            limit.check(status.st_size, path.name)
        with path.open("rb") as file:
            raw = file.read(None if stat.S_ISREG(status.st_mode) else limit.most + 1)
    except FileNotFoundError:
        others = [other.name for other in path.parent.glob("*")] if path.parent.is_dir() else []
        hint = suggest(path.name, others)
        raise InputError(f"{path}: no such file" + (f"; {hint}" if "?" in hint else "")) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    limit.check(len(raw), path.name)
    return raw


def decode(raw: bytes, name: str, encoding: str | None = None, expected: Iterable[str] = ()) -> Text:
    """Decode by a byte-order mark, a stated encoding, UTF-8, or else a code page that spells ``expected``."""
    encoding = _marked_encoding(raw) or encoding or _unmarked_utf16(raw)
    try:
        text = Text(raw.decode(encoding or "utf-8"))
    except LookupError:
        raise InputError(f"{name}: unknown encoding {encoding!r}; try one such as 'cp1252'") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name}: is not valid {encoding}: {error}") from None
        if _is_mostly_utf8(raw):
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{name}, line {line}: has a byte that is not UTF-8, unlike the rest; retype it") from None
        text = _legacy(raw, [word.casefold() for word in expected if not word.isascii()])
    content = text.content.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in content:
        raise InputError(f"{name}: is not a text file")
    return text._replace(content=_without_fence(content))


def _marked_encoding(raw: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if raw.startswith(mark)), None)


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16 every other byte of Latin text is 0. It shows if most are on one side, and few on the other."""
    head = raw[:_HEAD]
    even, odd = head[::2].count(0), head[1::2].count(0)
    fewer, more = sorted([even, odd])
    if more > len(head) / 4 and fewer < more / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(raw: bytes) -> bool:
    """Whether sound characters beyond ASCII are twice as many as the broken ones, as in no legacy code page."""
    head = raw[:_HEAD].decode("utf-8", "replace")
    sound = len(re.findall(r"[^\0-\x7f\ufffd]", head))
    return not head.isascii() and sound >= 2 * head.count("\ufffd")


def _without_fence(text: str) -> str:
    """Blank the Markdown fence around what was pasted from a page. The lines keep their numbers."""
    opening = re.match(r"(\s*)(```+|~~~+)[^\r\n]*", text)
    if opening is None:
        return text
    return opening[1] + text[opening.end() :].rstrip().removesuffix(opening[2])


def _legacy(raw: bytes, expected: list[str]) -> Text:
    for page in _CODE_PAGES if expected else []:
        if all(word in raw[:_HEAD].decode(page, "replace").casefold() for word in expected):
            return Text(raw.decode(page, "replace"))
    import charset_normalizer

    matches = charset_normalizer.from_bytes(raw[:_HEAD], cp_isolation=_CODE_PAGES)
    best = matches.best()
    western = best is None or any("cp1252" in match.could_be_from_charset for match in matches)
    page = "cp1252" if western or best is None else best.encoding
    return Text(raw.decode(page, "replace"), page)
