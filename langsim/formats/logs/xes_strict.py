"""XES read by lxml: any well-formed file, and the line at which any other breaks."""

import codecs
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from lxml import etree

from langsim import progress
from langsim.diagnostics import Diagnostic, Location, warn
from langsim.formats import packing, xml
from langsim.formats.encodings import known_encoding
from langsim.formats.logs.table import check_size
from langsim.formats.logs.xes_content import LARGEST_XES, VALUE_TAGS, Content, Scope

MOST_HELD = 1_000_000
_GATHERED = ("{*}trace", "{*}event")
_BLOCK = 2**20
_LONGEST_PROLOGUE = 2**20


class _Gatherer:
    """The attributes of traces or of events, until they are handed over as columns."""

    def __init__(self, content: Content, scope: Scope, holds: str = "") -> None:
        self.scope, self._set_aside, self._holds = scope, content.set_aside, holds
        self.lines: list[int] = []
        self._found: dict[tuple[str, str], list[tuple[int, str, int]]] = defaultdict(list)

    def add(self, element: xml.Element) -> int:
        """Gather an element's attributes, and free them. Give the number of elements done with."""
        owner = self.scope.count + len(self.lines)
        self.lines.append(element.sourceline)
        done = 1
        for child in element:
            tag = child.tag.rpartition("}")[2]
            if tag == self._holds:
                continue
            key, value = child.get("key"), child.get("value")
            inner = sum(1 for _ in child.iterdescendants()) if len(child) else 0
            done += 1 + inner
            if tag in VALUE_TAGS and key is not None and value is not None:
                self._found[key, tag].append((owner, value, child.sourceline))
                if inner:
                    self._set_aside["attributes within attributes"] += len(child)
            else:
                self._set_aside[f"<{tag}> with no plain value"] += 1
        element.clear()
        if (earlier := element.getprevious()) is not None and earlier.tag == element.tag:
            element.getparent().remove(earlier)
        return done

    def flush(self, path: Path) -> None:
        check_size(0, len({key for key, _ in self._found}), Location(str(path)))
        for (key, tag), found in self._found.items():
            owners, texts, lines = zip(*found, strict=True)
            self.scope.add(key, tag, np.array(owners), pl.Series(texts), np.array(lines))
        self.scope.extend(np.array(self.lines, np.int64), path)
        self._found.clear()
        self.lines.clear()


def parse(path: Path) -> Content:
    try:
        return _parse(path, None)
    except UnicodeError as error:
        with packing.unpacked(path, LARGEST_XES) as stream:
            declared = xml.declared_encoding(stream.read(1024))
        if declared:
            raise Diagnostic(f"this file is not valid {declared}", Location(str(path))) from error
    content = _parse(path, "cp1252")
    hint = "if its letters look wrong, declare its encoding or save it as UTF-8"
    warn("this file is not UTF-8, and was read as Windows-1252", Location(str(path)), hint)
    return content


def _parse(path: Path, encoding: str | None) -> Content:
    content = Content()
    traces = _Gatherer(content, content.traces, "event")
    events = _Gatherer(content, content.events)
    parser = etree.XMLPullParser(["end"], tag=_GATHERED, encoding="utf-8", **xml.SAFE)
    held = 0
    try:
        for block in _blocks(path, encoding):
            parser.feed(block)
            held += block.count(b"<") - sum(map(block.count, (b"</", b"<!", b"<?")))
            owners: list[int] = []
            for _, element in parser.read_events():
                parent = element.getparent()
                if xml.name(element) == "trace":
                    if parent is not check_root(element.getroottree().getroot(), path):
                        message = "this trace is not a child of the log"
                        raise Diagnostic(message, xml.where(path, element))
                    held -= traces.add(element)
                elif parent is not None and xml.name(parent) == "trace":
                    owners.append(content.traces.count + len(traces.lines))
                    held -= events.add(element)
            if held > MOST_HELD:
                message = (
                    f"over {MOST_HELD:,} XML elements stand outside any whole event, the limit"
                )
                raise Diagnostic(message, Location(str(path)))
            content.trace_of_event.append(np.array(owners, np.int64))
            traces.flush(path)
            events.flush(path)
        root = check_root(parser.close(), path)
    except etree.XMLSyntaxError as error:
        raise xml.broken(error, path) from None
    for element in root:
        if xml.name(element) != "trace":
            content.add_declaration(element)
    return content


def check_root(root: xml.Element, path: Path) -> xml.Element:
    if xml.name(root) != "log":
        message = f"this is not XES: its root is <{xml.name(root)}>, and not <log>"
        raise Diagnostic(message, xml.where(path, root))
    return root


def _blocks(path: Path, encoding: str | None) -> Iterator[bytes]:
    """The file in UTF-8, in blocks that end between tags."""
    with (
        packing.unpacked(path, LARGEST_XES) as stream,
        progress.task(f"reading {path.name}", stream.stored_size) as advance,
    ):
        block = stream.read(_BLOCK)
        if not block.strip():
            raise Diagnostic("this file is empty", Location(str(path)))
        decoder = _decoder(block, encoding, path)
        text = xml.declaration_first(decoder.decode(block).lstrip("\ufeff").encode())
        _refuse_doctype(text, path)
        line, done, warned = 1, 0, False
        while block:
            block = stream.read(_BLOCK)
            cut = text.rfind(b">") + 1 or len(text) if block else len(text)
            ready = xml.escape_ampersands(text[:cut], path, line, quietly=warned)
            warned |= len(ready) != cut
            yield ready
            line += ready.count(b"\n")
            text = text[cut:] + decoder.decode(block).encode()
            advance(stream.stored_read - done)
            done = stream.stored_read


def _decoder(head: bytes, encoding: str | None, path: Path) -> codecs.IncrementalDecoder:
    declared = xml.declared_encoding(head)
    if declared and not head.isascii() and xml.is_utf8(head[: head.rfind(b">") + 1]):
        declared = declared if declared.startswith("utf") else None
    try:
        name = known_encoding(encoding or declared or "utf-8")
    except Diagnostic as error:
        raise Diagnostic(error.message, Location(str(path), 1)) from None
    return codecs.getincrementaldecoder(name)("replace" if encoding else "strict")


def _refuse_doctype(head: bytes, path: Path) -> None:
    xml.refuse_entities(head, path)
    # Entities are declared before the root, so a root in the first block rules out later ones.
    if len(head) > _LONGEST_PROLOGUE // 8 and not xml.begins_root(head):
        raise Diagnostic("no XML element begins near the start of this file", Location(str(path)))
