"""Writes docs/api.md from the signatures and docstrings of the installed package."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

MODULES = ("qsrank", "qsrank.hashing", "qsrank.sklearn", "qsrank.dask")
HEAD = """# Python API reference

`python/run-tests reference` writes this page from the docstrings. [The Python package](python.md)
explains the same by topic, and the package has the types of all arguments.
"""
# The special methods that are listed if they have a docstring.
SPECIAL = ("__len__", "__getitem__", "__iter__", "__contains__")
WIDTH = 100


def page() -> str:
    modules = [importlib.import_module(name) for name in MODULES]
    contents = "| Module | Names |\n|---|---|\n"
    parts = []
    for module in modules:
        paths = {name: f"{module.__name__}.{name}" for name in module.__all__}
        links = (f"[{name}](#{path.replace('.', '').lower()})" for name, path in paths.items())
        contents += f"| `{module.__name__}` | {', '.join(links)} |\n"
        parts += [f"## The module {module.__name__}\n", *markdown(module.__doc__)]
        for name, path in paths.items():
            parts += [f"### {path}\n", *described(name, getattr(module, name))]
    return "\n".join([HEAD, contents, *parts])


def described(name: str, thing: Any) -> Iterator[str]:
    if not inspect.isclass(thing):
        yield from signature(name, thing)
    else:
        yield from signature(name, thing.__new__ if issubclass(thing, tuple) else thing.__init__)
    yield from markdown(thing.__doc__)
    for key, member in members(thing).items() if inspect.isclass(thing) else ():
        yield f"#### {name}.{key}\n".replace("__", r"\_\_")
        if not isinstance(member, property | cached_property):
            yield from signature(key, member := getattr(member, "__func__", member))
        yield from markdown(member.__doc__)


def members(kind: type) -> dict[str, Any]:
    """The methods and properties that this package defines, the class's own first."""
    found: dict[str, Any] = {}
    for base in (base for base in kind.__mro__ if base.__module__.startswith("qsrank")):
        for key, member in vars(base).items():
            function = getattr(member, "__func__", member)
            is_ours = inspect.isfunction(function) and function.__module__.startswith("qsrank")
            is_public = not key.startswith("_") or (key in SPECIAL and member.__doc__)
            if is_public and (is_ours or isinstance(member, property | cached_property)):
                found.setdefault(key, member)
    return found


def signature(name: str, function: Any) -> Iterator[str]:
    """Without the arguments' types, most of which are private aliases."""
    if not inspect.isfunction(function):
        return
    full = inspect.signature(function)
    shown = [
        parameter.replace(annotation=parameter.empty)
        for key, parameter in full.parameters.items()
        if key not in ("self", "cls", "_cls")
    ]
    # Only the package calls what has a private argument.
    if "_native." in str(full) or any(parameter.name.startswith("_") for parameter in shown):
        return
    call = name + str(inspect.Signature(shown)).replace("'", '"')
    if full.return_annotation not in (full.empty, None, "None", "_T"):
        call += f" -> {full.return_annotation}"
    lines = textwrap.fill(call, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    yield f"```text\n{lines}\n```\n"


def markdown(doc: str | None) -> Iterator[str]:
    for block in inspect.cleandoc(doc).split("\n\n") if doc else ():
        title, _, body = block.partition("\n")
        if block.startswith(">>>"):
            yield f"```pycon\n{block}\n```\n"
        elif re.fullmatch(r"[A-Z]\w+:", title):
            items = re.split(r"\n(?=\S)", textwrap.dedent(body))
            lines = (
                re.sub(r"^([\w*, ]+):", _names, item).replace("\n    ", "\n  ") for item in items
            )
            yield title.replace("Args", "Arguments") + "\n\n" + "".join(f"- {at}\n" for at in lines)
        else:
            yield f"{block}\n"


def _names(found: re.Match[str]) -> str:
    return ", ".join(f"`{name}`" for name in found[1].split(", ")) + ":"


if __name__ == "__main__":
    (Path(__file__).parents[2] / "docs/api.md").write_bytes(page().encode())
