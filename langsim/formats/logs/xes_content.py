"""What either way of reading XES gathers: attributes by key, and the trace of each event."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from langsim.diagnostics import Location
from langsim.formats import xml
from langsim.formats.logs.table import Indexes, check_size

LARGEST_XES = 64 * 2**30
VALUE_TAGS = ("string", "date", "int", "float", "boolean", "id")


@dataclass(frozen=True, eq=False)
class Values:
    """The values of one key and type in a stretch of the file, and whose they are."""

    tag: str
    owners: Indexes
    texts: pl.Series
    lines: Indexes | None  # kept for dates only


@dataclass
class Scope:
    """The traces or the events of a file."""

    count: int = 0
    lines: list[Indexes] = field(default_factory=list)
    values: dict[str, list[Values]] = field(default_factory=dict)
    stored: int = 0

    def add(self, key: str, tag: str, owners: Indexes, texts: pl.Series, lines: Indexes) -> None:
        values = Values(tag, owners, texts, lines if tag == "date" else None)
        self.values.setdefault(key, []).append(values)
        self.stored += len(owners)

    def extend(self, lines: Indexes, path: Path) -> None:
        """Count further traces or events, once their values have been added."""
        self.lines.append(lines)
        self.count += len(lines)
        check_size(self.count, len(self.values), Location(str(path)), self.stored)


@dataclass
class Content:
    traces: Scope = field(default_factory=Scope)
    events: Scope = field(default_factory=Scope)
    trace_of_event: list[Indexes] = field(default_factory=list)
    classifiers: dict[str, str] = field(default_factory=dict)
    log_attributes: dict[str, str] = field(default_factory=dict)
    set_aside: Counter[str] = field(default_factory=Counter)

    def add_declaration(self, element: xml.Element) -> None:
        """Take note of a child of the log that is not a trace."""
        tag = xml.name(element)
        if tag == "classifier":
            self.classifiers[element.get("name", "")] = element.get("keys", "")
        elif tag in VALUE_TAGS:
            self.log_attributes[element.get("key", "")] = element.get("value", "")
        elif tag not in ("extension", "global", "list", "container"):
            self.set_aside[f"<{tag}> outside any trace"] += 1


def joined(parts: list[Indexes]) -> Indexes:
    return np.concatenate([np.zeros(0, np.int64), *parts])
