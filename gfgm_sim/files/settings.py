"""TOML files, checked against a schema, with one line for each slip."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from gfgm_sim.errors import InputError, located, warn
from gfgm_sim.files.cells.numbers import parse_shares
from gfgm_sim.files.suggestions import suggest_key
from gfgm_sim.files.text import FENCE, decode, read_bytes
from gfgm_sim.support import limits
from gfgm_sim.support.names import Names, name_key

FORMAT_VERSION = 1


def to_number(value: Any) -> Any:
    """Let a number be given as text, such as ``"1/3"``, ``"5%"`` or ``"€1,234.50"``."""
    if not isinstance(value, str):
        return value
    try:
        return parse_shares([value], place=lambda _: "").item()
    except InputError as error:
        cause = str(error).removeprefix(": ").split(";")[0]
        raise InputError(f"{cause}; write a plain number such as 1234.5, or a fraction such as '1/3'") from None


def _to_whole(value: Any) -> Any:
    value = to_number(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, BeforeValidator(to_number)]
Whole = Annotated[int, BeforeValidator(_to_whole)]
Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Section(BaseModel):
    """A TOML table. Keys may come in any case, and with spaces or hyphens for underscores."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
    synonyms: ClassVar[dict[str, tuple[str, ...]]] = {}
    """Other words that users write for a key."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        result = {}
        for name, value in given.items():
            key = keys_of(cls).find(name)
            if key is None and cls.model_config["extra"] == "forbid":
                raise InputError(f"unknown key {name!r:.60}; {suggest_key(name, cls.model_fields)}")
            name = key or name
            if name in result:
                raise InputError(f"{name} is given twice")
            result[name] = value
        return result


@cache
def keys_of(section: type[Section]) -> Names:
    return Names(section.model_fields, section.synonyms)


Schema = TypeVar("Schema", bound=Section)


def read_settings(path: Path, schema: type[Schema]) -> Schema:
    text, guessed = decode(read_bytes(path, limits.SETTINGS_BYTES), path.name)
    if guessed:
        warn(f"{path.name} is not Unicode and was read as {guessed}; if names look wrong, save it as UTF-8")
    with located(path.name):
        text = re.sub(r"\r+\n?", "\n", text)
        text = re.sub(r"(?m)^[\w\u00a0 ]*=[\u00a0 ]*", _plain_spaces, text)
        content = _parse(text, guessed)
        _take_version(content)
        return checked(schema, content)


def _take_version(content: dict[str, Any]) -> None:
    """Remove the key ``format_version``, and refuse a version that is not known."""
    key = next((key for key in content if name_key(key) == name_key("format_version")), None)
    version = FORMAT_VERSION if key is None else content.pop(key)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(f"format_version {version!r:.20} is unknown; this release reads {FORMAT_VERSION}")


def checked(schema: type[Schema], content: dict[str, Any]) -> Schema:
    """The content as a section. A refusal names the first slip, and the keys that lead to it."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        slip = error.errors()[0]
    place = [f"{part + 1}" if isinstance(part, int) else part for part in slip["loc"] if "[" not in str(part)]
    if slip["type"] == "value_error":
        problem = str(slip["ctx"]["error"])
    elif slip["type"] == "missing":
        problem = "is missing"
    else:
        expected = re.sub(r"dictionary or instance of \w+", "table", slip["msg"].removeprefix("Input "))
        problem = f"{expected}; got {slip['input']!r:.60}"
    raise InputError(f"{' '.join(place)}: {problem}" if place else problem)


def _parse(text: str, guessed_encoding: str | None) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is nested too deeply") from None
    except ValueError as error:
        if fence := FENCE.search(text):
            number = text.count("\n", 0, fence.start()) + 1
            raise InputError(
                f"is not valid TOML: line {number} is a Markdown fence; keep only what stands between the fences"
            ) from None
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
        garbled = guessed_encoding and not line.isascii()
        hint = "; the file is in a legacy code page, so save it as UTF-8" if garbled else _hint(line)
        raise InputError(f"is not valid TOML: {error}, in {line!r:.80}{hint}") from None


def _plain_spaces(key: re.Match[str]) -> str:
    """Text pasted from a page or a mail has no-break spaces around its keys."""
    return key[0].replace("\u00a0", " ")


def _hint(line: str) -> str:
    hints = {
        r"[\u201c\u201d\u2018\u2019]": "use straight quotation marks",
        r"\u00a0": "replace the no-break space with a plain one",
        r"\\": "write paths with forward slashes",
        r"= *[^\d\s\[\"']? ?-?[\d.]+[, ]\d": "write numbers with a decimal point and no separators, as in 1234.5",
        r"= *[^\"'\[]+$": 'put text and fractions in quotes, as in p = "1/2"',
        r"^\[risk\]": "start each risk with [[risk]]",
        r"^\[treaty\]": "start each treaty with [[treaty]]",
        r"^\[cover\]": "start each cover with [[cover]]",
        r"^\[stress\]": "start each stress with [[stress]]",
    }
    return next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")


def stated_keys(section: Section) -> dict[str, Any]:
    """Those that the file gives, with their values."""
    return {key: value for key, value in section if key in section.model_fields_set}
