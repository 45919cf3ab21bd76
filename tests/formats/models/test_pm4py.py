"""pm4py opens what is written here, and its objects and files are read."""

import random
from collections import Counter
from pathlib import Path

import pm4py
import pytest
from pm4py.objects.petri_net import semantics
from pm4py.objects.petri_net.importer import importer

import langsim
from tests.formats.models.behaviour import chances, noting, process, random_tree

pytestmark = pytest.mark.filterwarnings("ignore")


def traces(net, start, end, longest=3):
    """The short traces of a net, by pm4py's own rule of firing."""
    seen, pending = set(), [(start, ())]
    while pending:
        marking, trace = pending.pop()
        if len(trace) <= longest and (state := (frozenset(marking.items()), trace)) not in seen:
            seen.add(state)
            for t in semantics.enabled_transitions(net, marking):
                pending.append(
                    (semantics.execute(t, net, marking), (*trace, t.label) if t.label else trace)
                )
    return {" ".join(trace) for marking, trace in seen if marking == frozenset(end.items())}


OPENERS = {
    "pnml": pm4py.read_pnml,
    "ptml": lambda path: pm4py.convert_to_petri_net(pm4py.read_ptml(path)),
    "bpmn": lambda path: pm4py.convert_to_petri_net(pm4py.read_bpmn(path)),
    "tree": lambda path: pm4py.convert_to_petri_net(
        pm4py.parse_process_tree(Path(path).read_text())
    ),
}


def trees(count=15):
    rng = random.Random(2)
    texts = (random_tree(rng) for _ in range(10 * count))
    return [process(f"flow {t}") for t in texts if "{" in t][:count]


@pytest.mark.parametrize("ending", OPENERS)
def test_pm4py_finds_the_same_traces_in_a_written_file(ending, tmp_path):
    for model in trees():
        # pm4py's net for an inclusive gateway may take no branch at all.
        if ending == "bpmn" and " or {" in str(model):
            continue
        langsim.write(model, path := tmp_path / f"p.{ending}")
        assert traces(*OPENERS[ending](str(path))) == chances(model, 3).keys(), str(model)


def test_pm4py_reads_the_weights_and_times_of_its_dialect(tmp_path):
    model = process(
        "activity a { takes exponential(4s) }\n"
        "net { start p; end q; a: p -> q weight 3; b: p -> q }"
    )
    langsim.write(model, tmp_path / "p.pnml", dialect="pm4py")
    *_, laws = importer.apply(str(tmp_path / "p.pnml"), parameters={"return_stochastic_map": True})
    found = {t.label: (law.get_weight(), law.get_distribution_type()) for t, law in laws.items()}
    assert found == {"a": (3, "EXPONENTIAL"), "b": (1, "IMMEDIATE")}
    assert {law.random_variable.scale for t, law in laws.items() if t.label == "a"} == {4}


@pytest.mark.parametrize("kind", ["tree", "net"])
def test_objects_go_both_ways(kind):
    for model in trees():
        theirs = langsim.to_pm4py(model, kind)
        expected = chances(model, 3).keys()
        assert (
            traces(*(pm4py.convert_to_petri_net(theirs) if kind == "tree" else theirs)) == expected
        )
        assert chances(langsim.from_pm4py(theirs), 3).keys() == expected


def test_the_files_that_pm4py_writes_are_read(tmp_path):
    for model in trees(8):
        tree, expected = langsim.to_pm4py(model), chances(model, 3).keys()
        pm4py.write_ptml(tree, str(tmp_path / "p.ptml"))
        pm4py.write_pnml(*pm4py.convert_to_petri_net(tree), str(tmp_path / "p.pnml"))
        pm4py.write_bpmn(pm4py.convert_to_bpmn(tree), str(tmp_path / "p.bpmn"), auto_layout=False)
        (tmp_path / "p.tree").write_text(str(tree))
        for path in tmp_path.iterdir():
            assert chances(langsim.read(path), 3).keys() == expected, (path.name, str(tree))


def test_a_net_object_keeps_weights_and_special_arcs():
    model = process("net { start 2 * p; end q; a: p -> 2 * q weight 3 unless q; b: q -> reset p }")
    assert langsim.from_pm4py(*langsim.to_pm4py(model), name="P") == model


def test_what_an_object_cannot_hold_is_named():
    _, said = noting(langsim.to_pm4py, process("arrive every 1h; flow xor { a weight 2; b }"))
    assert "arrivals" in said and "weights" in said


def test_another_object_is_refused():
    with pytest.raises(langsim.Diagnostic, match="a process tree or a Petri net"):
        langsim.from_pm4py({"a": 1})


@pytest.mark.parametrize(
    "name",
    [
        *("pm4py_ex1.pnml", "prom_a12.pnml", "prom_a42.pnml", "prom_road_fines_imf.apnml"),
        *("prom_running_example.pnml", "stochastic_running_example.pnml"),
        *("mannhardt_sepsis_dpn.pnml", "reset_inhibitor_lvr.pnml"),
    ],
)
def test_a_real_net_has_the_transitions_that_pm4py_finds(name, shared):
    path = shared / "data" / "models" / "pnml" / name
    net, start, _ = pm4py.read_pnml(str(path), auto_guess_final_marking=True)
    ours = langsim.read(path).flow

    def weight(arcs):
        return sum(arc.weight for arc in arcs if not arc.properties.get("arctype"))

    theirs = (
        (
            t.label and t.label.removesuffix("+complete").strip(),
            weight(t.in_arcs),
            weight(t.out_arcs),
        )
        for t in net.transitions
    )
    found = (
        (t.label, *(sum(a.count for a in side) for side in (t.inputs, t.outputs)))
        for t in ours.transitions
    )
    assert Counter(found) == Counter(theirs)
    assert sum(arc.count for arc in ours.start.tokens) == sum(start.values())
