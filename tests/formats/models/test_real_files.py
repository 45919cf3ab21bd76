"""The models of the public data, from a dozen tools."""

import numpy as np
import pytest

import langsim
from tests.formats.models.behaviour import chances, noting, round_trip

pytestmark = pytest.mark.filterwarnings("ignore::langsim.LangsimWarning")

UNREADABLE = "prosimos_and_or.bpmn"
ENDLESS = ("pipe_", "woped_arc_weights", "a-b-c-livelock")
# A part of each warning that reading a file gives. The others give none.
WARNINGS = {
    "camunda_C.1.0.bpmn": ["other pools", "5 message flows", "lanes"],
    "subprocess.bpmn": ['boundary events: "Breakup"'],
    "prosimos_batch.bpmn": ["not the newest", "mean size"],
    "prosimos_bpic2012_W.bpmn": ["repeat marker"],
    "prosimos_gateway_conditions.bpmn": ["not BIMP's"],
    "prosimos_loan_application.bpmn": ["3% more arrivals"],
    "prosimos_timer_with_task.bpmn": ["not BIMP's"],
    "pipe_classic_gspn.xml": ["left out the times"],
    "pipe_dining_philosophers.xml": ["left out the times"],
    "prom_production.pnml": ["`&` is not escaped"],
    "splitminer_sepsis.pnml": ["no initial marking"],
    "stochastic_running_example.pnml": ["read as pm4py's"],
}


@pytest.fixture
def models(shared):
    found = (shared / "data" / "models").glob("*/*")
    return {path.name: path for path in sorted(found) if path.suffix != ".json"}


def test_every_model_converts_to_text_that_simulates_the_same(models, tmp_path):
    assert len(models) >= 39
    for name, path in (entry for entry in models.items() if entry[0] != UNREADABLE):
        model, said = noting(langsim.read, path, guards=False if "_dpn" in name else None)
        pairs = zip(WARNINGS.get(name, []), said.splitlines(), strict=True)
        assert all(part in line for part, line in pairs), name
        back, _ = round_trip(model, tmp_path / "model.psim")
        ours, again = (langsim.simulate(each, 30, max_steps=500) for each in (model, back))
        assert back == model and ours.traces == again.traces, name
        assert np.array_equal(ours.end_time, again.end_time), name
        assert bool(ours.cut) == name.startswith(ENDLESS), name
        assert bool(ours.stuck) == name.startswith("reset_inhibitor"), name


def test_a_distribution_that_prosimos_refuses_is_named(models):
    with pytest.raises(langsim.Diagnostic, match=r'(?s)"exponnorm".*prosimos_and_or\.json'):
        langsim.read(models[UNREADABLE])


@pytest.mark.parametrize(
    "one, other, longest",
    [
        ("prom_a12.pnml", "prom_a12.ptml", 8),
        ("prom_running_example.pnml", "prom_running_example.ptml", 9),
        ("tree_1_5.nw", "ptandloggenerator_tree_1_5.ptml", 5),
        ("splitminer_sepsis.pnml", "splitminer_sepsis.bpmn", 9),
        ("bizagi_A.2.0.bpmn", "camunda_A.2.0.bpmn", 3),
    ],
)
def test_two_files_of_one_model_have_the_same_traces(one, other, longest, models):
    first, second = (chances(langsim.read(models[name]), longest) for name in (one, other))
    assert first and first.keys() == second.keys()


@pytest.mark.parametrize(
    "name, expected",
    [
        ("aa-ab-ba_occ.slpn", {"a a": 0.36, "a b": 0.24, "b a": 0.4}),
        ("subprocess.bpmn", {"A B G": 0.5, "A B C D": 0.5}),
    ],
)
def test_a_small_model_has_the_chances_that_its_file_gives(name, expected, models):
    assert chances(langsim.read(models[name])) == pytest.approx(expected)


def test_a_net_replays_the_log_that_was_made_from_it(models, shared):
    log = langsim.read(shared / "data" / "formats" / "prom_a12f0n00.xes.gz")
    assert set(map(" ".join, log.traces)) == chances(langsim.read(models["prom_a12.pnml"])).keys()


def test_a_data_net_asks_for_its_data(models):
    with pytest.raises(langsim.Diagnostic, match=r'(?s)"amount".*data = .*guards = false'):
        langsim.simulate(langsim.read(models["mannhardt_road_fines_dpn.pnml"]))
