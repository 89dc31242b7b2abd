"""What a function's code says, and which values outside itself it reads."""

import builtins
import dis
import hashlib
import importlib
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

PACKAGE = __name__.partition(".")[0]
_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"}
_NOTES_FIRST_LINE = ("STORE_NAME", "__firstlineno__")
"""A step in the body of every class, from Python 3.13 on."""
_ATTRIBUTES = {"LOAD_ATTR", "LOAD_METHOD"}
_READ_ANYTHING = {"eval", "exec", "globals", "__import__", "input"}
_ONLY_ADD = {"append", "add", "extend"}
"""A list or set on which a function calls only these is its log, and cannot affect what it returns."""


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [*map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")), *site.getsitepackages()]
    folders += [site.getusersitepackages(), str(Path(sys.modules[PACKAGE].__path__[0]))]
    return tuple({f"{form}{os.sep}" for folder in folders for form in (folder, os.path.realpath(folder))})


def is_installed(file: str) -> bool:
    """Whether a file is part of Python, of a library or of this package, as opposed to the user's own work."""
    return file.startswith((*_installed_folders(), "<frozen"))


def is_ours(module: str) -> bool:
    """Whether the module of this name is part of this package."""
    return module.partition(".")[0] == PACKAGE


def is_library(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    if file := vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None):
        return is_installed(file)
    top = module.__name__.partition(".")[0]
    return top in sys.stdlib_module_names or (top != module.__name__ and is_library(sys.modules.get(top)))


@cache
def source_digest(package: str) -> str:
    """A digest of an installed package, which may be the user's own, and be installed anew under the same version."""
    module = vars(sys.modules[package])
    files = [file for folder in module.get("__path__", ()) for file in sorted(Path(folder).rglob("*.py"))]
    digest = hashlib.sha256(str(module.get("__version__")).encode())
    for file in files or [Path(module["__file__"])]:
        digest.update(file.read_bytes())
    return digest.hexdigest()


def statements(code: CodeType, with_first_line: bool = False) -> list[object]:
    """The signature and the instructions, without the file, the line numbers and the docstring."""
    flags = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    steps = [
        (step.opname, code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval)
        for step in dis.get_instructions(code)
    ]
    if _NOTES_FIRST_LINE in steps and not with_first_line:
        del steps[steps.index(_NOTES_FIRST_LINE) - 1]  # It loads the number.
    return [flags, code.co_argcount, arguments, steps, code.co_exceptiontable]


def outside_values(function: FunctionType) -> dict[str, object]:
    """The globals, closed-over values and imports that a function reads, in its comprehensions and inner functions too.

    Of the user's own modules, only the attributes that are named count.
    """
    found: dict[str, object] = {}
    blocks = list(_with_inner(function.__code__))
    for code in blocks:
        found |= _read_by(code, function)
    if any({"environ", "getenv"} & set(code.co_names) for code in blocks):
        # Any text that the function holds may be the name of a variable.
        constants = [constant for code in blocks for constant in code.co_consts]
        words = [word for word in [*constants, *found.values()] if isinstance(word, str) and word.isascii()]
        found["the environment"] = {word: os.environ[word] for word in words if word in os.environ}
    return dict(sorted(found.items()))


def _read_by(code: CodeType, function: FunctionType) -> dict[str, object]:
    """What one block of the function's code reads."""
    closure = _closure(function)
    found: dict[str, object] = {}
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for k, step in enumerate(steps):
        name = step.argval
        if step.opname == "IMPORT_NAME":
            level, names = steps[k - 2].argval, steps[k - 1].argval  # The two steps before load these.
            found |= _imported(function, name, level=level, names=names)
        elif step.opname in _LOADS:
            scope = closure if "DEREF" in step.opname else function.__globals__
            if name in scope:
                following = takewhile(lambda later: later.opname in _ATTRIBUTES, steps[k + 1 :])
                found |= _follow(name, scope[name], [later.argval for later in following])
            elif name in _READ_ANYTHING:
                found[name] = getattr(builtins, name)
    return found


def _closure(function: FunctionType) -> dict[str, object]:
    closure = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not assigned yet.
            closure[name] = cell.cell_contents
    return closure


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _follow(name: str, value: object, attributes: list[str]) -> dict[str, object]:
    for attribute in attributes:
        if isinstance(value, list | set) and attribute in _ONLY_ADD:
            return {}
        if value is sys and attribute == "argv":
            return {"sys.argv": sys.argv[1:]}
        if not isinstance(value, ModuleType) or is_library(value) or not hasattr(value, attribute):
            break
        name, value = f"{name}.{attribute}", getattr(value, attribute)
    return {name: value}


def _imported(function: FunctionType, name: str, level: int, names: tuple[str, ...] | None) -> dict[str, object]:
    """What an import statement inside the function takes from the user's own modules."""
    try:
        module = importlib.import_module("." * level + name, function.__globals__.get("__package__"))
        if is_library(module):
            return {}
        __import__(module.__name__, fromlist=names or ())
    except ImportError:
        return {}
    return {f"{name}.{each}": getattr(module, each, None) for each in names} if names else {name: module}
