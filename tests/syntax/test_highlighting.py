"""The Pygments lexer and the TextMate grammar, against what the parser sees in the examples."""

import json
import re
from pathlib import Path

import pytest
from pygments import token

from langsim.diagnostics import Source
from langsim.syntax.highlighting import PsimLexer
from langsim.syntax.tokens import Reader, keywords

ROOT = Path(__file__).parents[2]
FILES = sorted([*ROOT.glob("examples/*.psim"), *ROOT.glob("stdlib/*.psim")])
PATTERNS = json.loads((ROOT / "grammar/psim.tmLanguage.json").read_text())["patterns"]
KINDS = {
    "STRING": (token.String, "string"),
    "NUMBER": (token.Number, "constant.numeric"),
    "INSTANT": (token.Literal.Date, "constant.other.date"),
    "CLOCK": (token.Literal.Date, "constant.other.date"),
    **dict.fromkeys(("PROCESS", "FN", "LET", "TAKES", "XOR"), (token.Keyword, "keyword")),
}


def textmate_scopes(text):
    """As an editor does it: at each place, the first pattern that matches."""
    scanner = re.compile("|".join(f"(?P<p{i}>{p['match']})" for i, p in enumerate(PATTERNS)))
    assert not scanner.sub("", text).strip()
    found = scanner.finditer(text)
    return {m.start(): (PATTERNS[int(m.lastgroup[1:])]["name"], m[0]) for m in found}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_both_see_the_tokens_that_the_parser_sees(path):
    text = path.read_text(encoding="utf-8")
    reader = Reader(Source(path.name, text))
    reader.read()
    lexed = {at: (kind, value) for at, kind, value in PsimLexer().get_tokens_unprocessed(text)}
    scopes = textmate_scopes(text)
    assert token.Error not in {kind for kind, _ in lexed.values()}
    for parsed in reader.tokens:
        if parsed.type in KINDS:
            kind, scope = KINDS[parsed.type]
            assert lexed[parsed.start_pos] == (kind, parsed)
            assert scopes[parsed.start_pos][0].startswith(scope)
            assert scopes[parsed.start_pos][1] == parsed


def test_the_textmate_grammar_knows_every_keyword():
    for word in keywords():
        assert textmate_scopes(word)[0][0].startswith(("keyword", "constant.language")), word
