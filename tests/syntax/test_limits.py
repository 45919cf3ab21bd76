"""Any text gives a script or a Diagnostic."""

import contextlib
import random
import re
from pathlib import Path

import pytest

from langsim.diagnostics import Diagnostic, Source
from langsim.interpreter.session import Session
from langsim.syntax.parser import LARGEST_SCRIPT, parse_script

PROGRAMS = Path(__file__).parents[1] / "programs"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("let x = " + "(" * 100_000, "nested more than 100 deep"),
        ("let x = " + "[" * 100_000 + "]" * 100_000, "nested more than 100 deep"),
        ("process P { flow " + "seq { " * 100_000, "nested more than 100 deep"),
        ("1" + " + 1" * 5000, "more than 1,000 operations deep"),
        ("not " * 5000 + "true", "more than 1,000 operations deep"),
        ("9" * 5000, "too large"),
    ],
    ids=["parentheses", "lists", "blocks", "sum", "negation", "digits"],
)
def test_input_past_a_limit_names_its_line_in_a_short_message(text, cause):
    with pytest.raises(Diagnostic, match=cause) as raised:
        parse_script(Source("big.psim", "\n" + text))
    assert "big.psim:2:" in str(raised.value)
    assert len(str(raised.value)) < 600


def test_a_text_past_the_size_limit_is_refused():
    with pytest.raises(Diagnostic, match="limit of 5 MB"):
        parse_script(Source("big.psim", " " * (LARGEST_SCRIPT + 1)))


def test_the_deepest_allowed_expression_runs():
    shown = []
    Session(shown.append).run(parse_script(Source("deep.psim", "1" + " + 1" * 990)))
    assert shown == [991]


def mutants(count, seed):
    rng = random.Random(seed)
    texts = [path.read_text(encoding="utf-8") for path in sorted(PROGRAMS.rglob("*.psim"))]
    programs = [re.sub(r"#.*", "", p) for text in texts for p in text.split("# ---")]
    programs = [re.findall(r"\s*(?:\w+|\S)", program) for program in programs]
    pieces = [piece for program in programs for piece in program] + ["\0", "\\", "`", "é", "€"]
    for _ in range(count):
        tokens = list(rng.choice(programs))
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(tokens) + 1)
            alike = [p for p in rng.sample(pieces, 30) if p[-1].isalnum()]
            tokens[at : at + rng.randint(0, 1)] = rng.choice([alike, alike, pieces[-9:], [""]])[:1]
        yield "".join(tokens)


@pytest.mark.filterwarnings("ignore::langsim.LangsimWarning")
def test_mutated_programs_are_checked_without_a_crash():
    accepted = refused = 0
    for text in mutants(2500, seed=1):
        refused += 1
        with contextlib.suppress(Diagnostic):
            Session().check(parse_script(Source("mutant.psim", text)))
            accepted, refused = accepted + 1, refused - 1
    assert min(accepted, refused) > 50


def test_too_wide_an_or_is_refused_before_anything_runs():
    children = "; ".join(f"a{number}" for number in range(101))
    with pytest.raises(Diagnostic, match="at most 100 children"):
        Session().check(parse_script(Source("wide", f"process P {{ flow or {{ {children} }} }}")))
