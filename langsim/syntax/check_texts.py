"""Comparisons with a text that a case can never have, such as `channel == "wbe"`."""

from collections.abc import Iterable, Iterator

from langsim.diagnostics import did_you_mean, listing, warn
from langsim.model import expressions as x
from langsim.model.definitions import Model
from langsim.model.flow import Assignment
from langsim.model.node import walk
from langsim.model.process import Process


def compared_texts(process: Process) -> Iterator[tuple[str, x.Literal]]:
    """Each written text that a name is compared with, by `==`, `!=` or `in`."""
    local = {name for function in process.functions for name in function.parameters}
    for node in walk(process):
        match node:
            case x.Binary("==" | "!=", x.Name(name), x.Literal() as one):
                texts: Iterable[x.Expr] = [one]
            case x.Binary("==" | "!=", x.Literal() as one, x.Name(name)):
                texts = [one]
            case x.Binary("in" | "not in", x.Name(name), x.ListOf(items)):
                texts = items
            case _:
                continue
        for text in () if name in local else texts:
            if isinstance(text, x.Literal) and isinstance(text.value, str):
                yield name, text


def warn_of_impossible_texts(models: Iterable[Model]) -> None:
    """These are no errors, since `simulate(data = log)` and `extends` can bring other values."""
    told = set()
    for process in (model for model in models if isinstance(model, Process)):
        known = _texts_by_name(process)
        for name, text in compared_texts(process):
            if (values := known.get(name)) and text.value not in values and id(text) not in told:
                told.add(id(text))
                hint = did_you_mean(str(text.value), values) or f"it is one of {listing(values)}"
                warn(f'`{name}` is never "{text.value}"', text.span, hint)


def _texts_by_name(process: Process) -> dict[str, list[str] | None]:
    """The texts that each name can have, or None where they are not all written out."""
    sources = {datum.name: [datum.value] * bool(datum.value) for datum in process.data}
    for node in walk(process):
        if isinstance(node, Assignment) and node.name in sources:
            sources[node.name].append(node.value)
    known = {name: _texts_of(values) for name, values in sources.items()}
    own = [param.name for param in process.params] + [c.name for c in process.constants]
    if "resource" not in own and all(pool.size is None for pool in process.pools):
        known.setdefault("resource", ["", *(resource.name for resource in process.resources)])
    return known


def _texts_of(values: Iterable[x.Expr | None]) -> list[str] | None:
    texts: list[str] = []
    for value in values:
        match value:
            case x.Literal(str(text)):
                found: list[str] | None = [text]
            case x.Name("absent"):
                found = []
            case x.Conditional(_, then, otherwise):
                found = _texts_of([then, otherwise])
            case x.Call(x.Name("choice"), (x.MapOf(entries),)):
                found = _texts_of(key for key, _ in entries)
            case x.Call(x.Name("choice"), (x.ListOf(items),)):
                found = _texts_of(items)
            case _:
                found = None
        if found is None:
            return None
        texts += found
    return list(dict.fromkeys(texts))
