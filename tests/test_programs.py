"""Tiny programs that say what they should do.

`# out: text` gives a line of output, and all of them together give the whole of it.
`# error: text` stands on a line that is wrong, and gives a part of the message or of its hint.
`# warning: text` gives a part of a warning. A file may hold several programs, between `# ---`.
"""

import re
import warnings
from pathlib import Path

import pytest

from langsim.diagnostics import Diagnostic, Source
from langsim.interpreter.session import Session
from langsim.report.terminal import blocks_of
from langsim.syntax.parser import parse_script
from langsim.views import plain

FOLDER = Path(__file__).parent / "programs"


def programs():
    for path in sorted(FOLDER.rglob("*.psim")):
        line = 0
        for text in re.split(r"(?m)^# ---.*$", path.read_text(encoding="utf-8")):
            source = Source(str(path), "\n" * line + text)
            yield pytest.param(source, id=f"{path.relative_to(FOLDER)}:{line + 1}")
            line += text.count("\n")


def marked(source, word):
    lines = enumerate(source.text.split("\n"), 1)
    return [(n, m[1]) for n, line in lines if (m := re.search(rf"# {word}: ?(.*)", line))]


@pytest.mark.parametrize("source", list(programs()))
def test_program(source):
    shown, errors = [], []
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            Session(lambda value: shown.append(plain(blocks_of(value)))).run(parse_script(source))
        except Diagnostic as error:
            errors = error.errors
    expected = marked(source, "error")
    assert [e.span.line for e in errors] == [line for line, _ in expected], errors and str(
        errors[0]
    )
    for error, (_, part) in zip(errors, expected, strict=True):
        assert part in f"{error.message} | {error.hint}"
    assert "\n".join(shown) == "\n".join(text for _, text in marked(source, "out"))
    for _, part in marked(source, "warning"):
        assert any(part in str(warning.message) for warning in warned)
