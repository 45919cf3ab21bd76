"""What the table of formats knows of each one."""

import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

# A function, or its place as "package.module:function", which is imported at first use.
Lazy = str | Callable[..., Any]


@dataclass(frozen=True)
class Format:
    """A kind of file.

    `reader(path, **options)` gives the value. The file may be packed, so it reads through
    `packing` or `xml`. A model's `writer(model, **options)` gives text or bytes, which the table
    packs and writes atomically. A log's writer is a `LogWriter` class. The options of either are
    its keyword-only parameters; a reader that takes `**options` lists them in `options`.

    `sniff` is a regular expression that is searched for in the first 64 kB of a file whose
    ending does not settle its format.
    """

    name: str
    holds: Literal["log", "model"]
    endings: tuple[str, ...]
    reader: Lazy | None = None
    writer: Lazy | None = None
    sniff: str | None = None
    options: tuple[str, ...] = ()


def load(function: Lazy) -> Callable[..., Any]:
    if not isinstance(function, str):
        return function
    module, _, name = function.partition(":")
    found: Callable[..., Any] = getattr(importlib.import_module(module), name)
    return found


def keyword_options(function: Callable[..., Any]) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters.values()
    return tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)
