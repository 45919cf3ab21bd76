"""Any input gives a model that prints and parses again, or a Diagnostic. The seeds are fixed.

LANGSIM_FUZZ=50 tries fifty times as many inputs.
"""

import copy
import json
import os
import random

import pytest
from lxml import etree

import langsim
from langsim import Diagnostic
from langsim.formats.guards import parse_guard
from langsim.model.expressions import Expr
from tests.formats.models.behaviour import process, saved

pytestmark = pytest.mark.filterwarnings("ignore::langsim.LangsimWarning")

EFFORT = int(os.environ.get("LANGSIM_FUZZ", 1))
TREE = """flow seq {
    a; xor { b weight 0.9; tau weight 0.1 }; loop { do c; redo d; exit e }; or { f; par { g; h } }
}"""
PIECES = [
    *"()[],:;'\"\n\t #/.-+*<>=!&|\\0129é\0τ",
    "tau",
    "->",
    "loop",
    "1e999",
    "nan",
    "9" * 30,
    "1e-320",
    "silent",
]
VALUES = [
    "",
    "0",
    "-1",
    "1",
    "0.5",
    "1e308",
    "1e-308",
    "NaN",
    "x",
    "true",
    "9" * 30,
    "1;2",
    "0;0",
    'é`"',
]


def garbled(text, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 1, 1, 5, len(text)])
        text = text[:start] + rng.choice([*PIECES, "", text[start:end] * 2]) + text[end:]
    return text


def survives(path):
    """Whether a file is read. If it is not, the error names a file."""
    try:
        model = langsim.read(path)
    except Diagnostic as error:
        assert path.stem in str(error)
        return False
    assert langsim.parse(str(model)) == model
    return True


@pytest.mark.parametrize("ending", ["nw", "tree", "slpn"])
def test_garbled_text(ending, tmp_path):
    rng, path = random.Random(0), tmp_path / f"garbled.{ending}"
    langsim.write(process(TREE), path)
    text = path.read_text()
    assert {survives(saved(path, garbled(text, rng))) for _ in range(150 * EFFORT)} == {True, False}


def test_garbled_guards():
    rng, outcomes = random.Random(0), set()
    for _ in range(2000 * EFFORT):
        try:
            text = garbled('(x\' > 1.5 && !(kind == "a")) || max(-y, 2) ** 2 // 3 <= 1e3', rng)
            outcomes.add(isinstance(parse_guard(text), Expr))
        except Diagnostic:
            outcomes.add(False)
    assert outcomes == {True, False}


def with_changed_element(root, rng):
    root = copy.deepcopy(root)
    elements = list(root.iter(etree.Element))[3:]
    element, other = rng.choice(elements), rng.choice(elements)
    value = rng.choice([*VALUES, *other.attrib.values()])
    match rng.randrange(6):
        case 0:
            element.getparent().remove(element)
        case 1:
            element.tag = other.tag
        case 2:
            other.addnext(copy.deepcopy(element))
        case _ if element.attrib and not (element.text or "").strip():
            element.set(rng.choice(element.keys()), value)
        case _:
            element.text = value
    return root


@pytest.mark.parametrize("ending", ["pnml", "bpmn", "ptml"])
def test_changed_xml(ending, tmp_path):
    rng, path = random.Random(0), tmp_path / f"changed.{ending}"
    surroundings = """
        calendar office { mon 09:00..17:00 }; arrive every 1h during office; pool p { size 2 }
        activity a { by p; takes gamma(1h, 5min) }; activity b { wait 1h; takes exponential(1h) }
    """
    langsim.write(process(surroundings + TREE), path)
    root, outcomes = etree.parse(path).getroot(), set()
    etree.strip_elements(root, "{*}BPMNDiagram", "{*}incoming", "{*}outgoing")
    for _ in range(30 * EFFORT):
        path.write_bytes(etree.tostring(with_changed_element(with_changed_element(root, rng), rng)))
        outcomes.add(survives(path))
    assert outcomes == {True, False}


def slots(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    return [slot for key in keys for slot in [(value, key), *slots(value[key])]]


@pytest.mark.parametrize("name", ["prosimos_batch", "prosimos_gateway_conditions"])
def test_changed_parameters(name, shared, tmp_path):
    rng, source, outcomes = random.Random(0), shared / "data" / "models" / "bpmn" / name, set()
    path = saved(tmp_path / "changed.bpmn", source.with_suffix(".bpmn").read_text(encoding="utf-8"))
    for _ in range(40 * EFFORT):
        document = json.loads(source.with_suffix(".json").read_text(encoding="utf-8"))
        (holder, key), (other, its_key) = rng.sample(slots(document), 2)
        holder[key] = copy.deepcopy(
            rng.choice([*VALUES, None, [], {}, [[]], True, *[other[its_key]] * 5])
        )
        saved(path.with_suffix(".json"), json.dumps(document))
        outcomes.add(survives(path))
    assert outcomes == {True, False}
