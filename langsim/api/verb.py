"""The one definition of a verb, which the language, the commands and the manual all read."""

import functools
import inspect
import os
import re
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from langsim.diagnostics import Diagnostic, did_you_mean, listing
from langsim.model.values import describe, describe_class, written

F = TypeVar("F", bound=Callable[..., Any])

# A parameter of this type takes a path, which a script gives relative to its own file.
File = str | Path

_WORDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    timedelta: "a duration",
    datetime: "an instant",
}


@dataclass(frozen=True)
class Verb:
    """A built-in statement.

    Its docstring has a summary, any further paragraphs, an `Args:` section with an entry for each
    parameter, and an `Example:` section in `.psim` that runs by itself.
    """

    function: Callable[..., Any]

    @property
    def name(self) -> str:
        return self.function.__name__

    @functools.cached_property
    def checked(self) -> Callable[..., Any]:
        """The verb as a plain Python function."""

        @functools.wraps(self.function)
        def call(*args: object, **options: object) -> Any:
            return self(*args, **options)

        return call

    @functools.cached_property
    def signature(self) -> inspect.Signature:
        return inspect.signature(self.function)

    @functools.cached_property
    def hints(self) -> dict[str, Any]:
        return typing.get_type_hints(self.function)

    @functools.cached_property
    def _sections(self) -> dict[str, str]:
        pieces = re.split(r"^(Args|Example):\n", inspect.getdoc(self.function) or "", flags=re.M)
        return dict(zip(["", *pieces[1::2]], pieces[::2], strict=True))

    @property
    def description(self) -> str:
        return self._sections[""].strip()

    @property
    def summary(self) -> str:
        return " ".join(self.description.split("\n\n")[0].split())

    @property
    def usage(self) -> str:
        """A call with every parameter, and the defaults that are values."""

        def shown(p: inspect.Parameter) -> str:
            if p.default is p.empty:
                return p.name
            return f"{p.name} =" if p.default is None else f"{p.name} = {written(p.default)}"

        return f"{self.name}({', '.join(map(shown, self.signature.parameters.values()))})"

    @property
    def example(self) -> str:
        return inspect.cleandoc("\n" + self._sections.get("Example", ""))

    @property
    def arguments(self) -> dict[str, str]:
        """What the docstring says of each parameter."""
        pieces = re.split(r"^ {4}(\w+): ", self._sections.get("Args", ""), flags=re.M)
        pairs = zip(pieces[1::2], pieces[2::2], strict=True)
        return {name: " ".join(text.split()) for name, text in pairs}

    def bind(self, args: Sequence[object], options: Mapping[str, object]) -> dict[str, Any]:
        """The arguments by parameter name, whatever their values."""
        for option in options:
            self.require_option(option)
        try:
            return dict(self.signature.bind(*args, **options).arguments)
        except TypeError as error:
            problem = str(error).replace("'", "`")
            if "too many" in problem:
                problem = "too many values; give options by name, as in `option = 1`"
            raise Diagnostic(f"`{self.name}`: {problem}", hint=self._takes) from None

    def require_option(self, option: str) -> None:
        if option not in self.signature.parameters:
            hint = did_you_mean(option, self.signature.parameters) or self._takes
            raise Diagnostic(f"`{self.name}` has no option `{option}`", hint=hint)

    @property
    def _takes(self) -> str:
        return f"it takes {', '.join(self.signature.parameters)}"

    def __call__(self, /, *args: object, **options: object) -> Any:
        given = self.bind(args, options)
        return self.function(**{name: self.accept(name, value) for name, value in given.items()})

    def accept(self, name: str, value: object) -> object:
        """A value as a parameter takes it."""
        if isinstance(value, str) and Path in alternatives(self.hints[name]):
            value = os.path.expanduser(value)
        try:
            return _conform(value, self.hints[name])
        except _Mismatch:
            raise self.mismatch(name, value) from None

    def mismatch(self, name: str, value: object) -> Diagnostic:
        """The error for a value that a parameter cannot take."""
        hint = self.hints[name]
        plain = isinstance(value, str | int | float | timedelta | list)
        shown = written(value) if plain else ""
        got = shown if 0 < len(shown) <= 60 else describe(value)
        advice = conversion(describe(value), hint)
        if isinstance(value, str):
            advice = did_you_mean(value, choices(hint)) or advice
        elif isinstance(value, int | float) and timedelta in alternatives(hint):
            advice = f"write {shown}min, {shown}s or {shown}h"
        return Diagnostic(f"`{name}` of `{self.name}` needs {wanted(hint)}, not {got}", hint=advice)


VERBS: dict[str, Verb] = {}


def verb(function: F) -> F:
    """Make a typed function a verb, whose options and their types are checked on every call."""
    definition = VERBS[function.__name__] = Verb(function)
    return typing.cast(F, definition.checked)


def alternatives(hint: Any) -> tuple[Any, ...]:
    """The members of a union type, or the type itself."""
    return get_args(hint) if get_origin(hint) in (types.UnionType, typing.Union) else (hint,)


def choices(hint: Any) -> list[str]:
    """The fixed words that a type allows, alone or in a list."""
    if get_origin(hint) is Literal:
        return [word for word in get_args(hint) if isinstance(word, str)]
    return list(dict.fromkeys(word for inner in get_args(hint) for word in choices(inner)))


def wanted(hint: Any) -> str:
    """A type in the words of the language."""
    options = [option for option in alternatives(hint) if option is not type(None)]
    if Path in options:
        options = [option for option in options if option is not str]
    return " or ".join(dict.fromkeys(map(_words, options)))


def conversion(found: str, hint: Any) -> str | None:
    """How to get the log or the model that a type wants from what was `found` instead."""
    words = wanted(hint)
    if found == "text" and words.startswith(("a log", "a process", "a model")):
        return 'a file is opened with read("name")'
    if found in ("a process", "a coloured net") and words.startswith("a log"):
        return "simulate it first, with simulate(model)"
    return None


def _words(hint: Any) -> str:
    origin = get_origin(hint)
    if origin is Literal:
        return "one of " + listing(map(str, get_args(hint)), most=30).replace('" and "', '" or "')
    if origin in (list, Sequence):
        item = get_args(hint)[0]
        if get_origin(item) is Literal:
            return "a list of those"
        return "a list of " + re.sub(r"^(?:an? )?(list|.+)", r"\1s", wanted(item))
    if origin in (dict, Mapping):
        return "a map"
    if hint in (Any, object):
        return "any value"
    return _WORDS.get(hint) or describe_class(origin or hint)


class _Mismatch(Exception):
    pass


def _conform(value: Any, hint: Any) -> Any:
    """The value as the type wants it: 1e6 as a whole number, a range as a list."""
    if hint in (Any, object):
        return value
    origin, inner = get_origin(hint), get_args(hint)
    if origin in (types.UnionType, typing.Union):
        for option in inner:
            try:
                return _conform(value, option)
            except _Mismatch:
                continue
        raise _Mismatch
    if hasattr(value, "tolist"):
        value = value.tolist()
    if origin is Literal:
        fits = isinstance(value, str | int) and value in inner
    elif origin in (list, Sequence) and isinstance(value, list | tuple | range):
        return [_conform(item, inner[0]) for item in value]
    elif origin in (dict, Mapping) and isinstance(value, Mapping):
        return {_conform(k, inner[0]): _conform(item, inner[1]) for k, item in value.items()}
    elif hint in (int, float):
        fits = isinstance(value, int | float) and not isinstance(value, bool) and value == value
        if fits and hint is int and isinstance(value, float):
            fits, value = value.is_integer(), int(value) if value.is_integer() else value
    elif hint is datetime and isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime(*value.timetuple()[:3])
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    elif hint is Path and isinstance(value, os.PathLike):
        return Path(value)
    else:
        fits = origin not in (list, Sequence) and isinstance(value, origin or hint)
    if not fits:
        raise _Mismatch
    return value
