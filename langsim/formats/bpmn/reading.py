"""A BPMN file, with its simulation parameters, as a process."""

from dataclasses import replace
from pathlib import Path

from langsim.diagnostics import Diagnostic, Location, counted, did_you_mean, listing
from langsim.formats import elements as xml
from langsim.formats import packing
from langsim.formats.bpmn.activities import name_of
from langsim.formats.bpmn.bimp import read_bimp
from langsim.formats.bpmn.diagram import Diagram, flow_nodes, is_activity
from langsim.formats.bpmn.scenario import Scenario
from langsim.formats.bpmn.structuring import tree_of
from langsim.formats.bpmn.to_net import net_of
from langsim.formats.elements import Element
from langsim.formats.importing import Remarks, checked, placed
from langsim.formats.naming import process_name
from langsim.formats.prosimos.reading import read_prosimos
from langsim.formats.quantities import shown
from langsim.model.process import Activity, Process


def read_bpmn(
    path: Path,
    *,
    parameters: Path | None = None,
    name: str | None = None,
    encoding: str | None = None,
) -> Process:
    """The process of a file, or that of the pool called `name`.

    Its parameters are Prosimos's in the file `parameters`, or else in the JSON file of the same
    name beside it, or else BIMP's inside it. If `parameters` is the diagram, it is read alone.
    """
    remarks = Remarks(path)
    with placed(Location(str(path))):
        root = xml.load(path, encoding)
        if xml.tag(root) != "definitions":
            raise Diagnostic(f"this is not BPMN 2.0: it starts with <{xml.tag(root)}>")
        scenario = _scenario(root, path, parameters, encoding, remarks)
        diagram = Diagram(root, scenario, remarks)
        pools = _pools(root)
        graph = diagram.graph(_chosen(pools, name, scenario))
        _name_the_rest(root, pools, diagram)
        flow = tree_of(graph) or net_of(graph, remarks)
    process = replace(scenario.surroundings, name=process_name(path), flow=flow)
    activities = (diagram.activities.by_label[label] for label in process.labels)
    process = replace(
        process,
        data=(*process.data, *diagram.activities.data),
        activities=tuple(a for a in activities if a != Activity(a.name)),
    )
    checked(process, path)
    remarks.warn()
    return process


def _scenario(
    root: Element, path: Path, parameters: Path | None, encoding: str | None, remarks: Remarks
) -> Scenario:
    info = next(root.iter("{*}processSimulationInfo"), None)
    known = {
        xml.attribute(e, "id"): name_of(e) for p in xml.every(root, "process") for e in p.iter()
    }
    if parameters is None and (beside := _beside(path)):
        try:
            return _scenario(root, path, beside, encoding, remarks)
        except Diagnostic as error:
            alone = f'to read the diagram without {beside.name}, give parameters = "{path.name}"'
            hint = f"{error.hint}\n{alone}" if error.hint else alone
            raise Diagnostic(error.message, error.span, hint) from None
    if parameters is not None and Path(parameters).resolve() == path.resolve():
        parameters = None
    if parameters is not None:
        scenario = read_prosimos(Path(parameters), known, encoding)
        if info is not None:
            remarks.add(f"used {Path(parameters).name}, and not BIMP's parameters in this file")
    else:
        scenario = Scenario() if info is None else read_bimp(info, remarks)
    unknown = [name for name in (*scenario.activities, *scenario.chances) if name not in known]
    if parameters and scenario.activities and known.keys().isdisjoint(scenario.activities):
        message = f"these parameters are for another diagram: {path.name} has none of their tasks"
        raise Diagnostic(
            message, Location(str(parameters)), "name the right file with parameters ="
        )
    remarks.about("left out the parameters of what the diagram does not have", unknown)
    if next(root.iter("{*}BPSimData"), None) is not None:
        remarks.add("left out the BPSim parameters")
    return scenario


def _beside(path: Path) -> Path | None:
    stem = Path(packing.plain_name(path)).stem
    files = (path.with_name(stem + ending) for ending in (".json", ".JSON", ".json.gz"))
    return next((file for file in files if file != path and file.is_file()), None)


def _pools(root: Element) -> dict[Element, str]:
    """The processes that hold something, each with the name of its pool."""
    names = {
        xml.attribute(pool, "processRef").rpartition(":")[2]: name_of(pool)
        for pool in xml.every(root, "collaboration", "participant")
    }
    processes = (process for process in xml.every(root, "process") if flow_nodes(process))
    return {p: names.get(xml.attribute(p, "id")) or name_of(p) for p in processes}


def _chosen(pools: dict[Element, str], name: str | None, scenario: Scenario) -> Element:
    """The named process, or else the one that no other calls and that has the most work."""
    if not pools:
        raise Diagnostic("this diagram has no process with a task, an event or a gateway")
    if name is not None:
        for process, pool in pools.items():
            if name in (pool, name_of(process), xml.attribute(process, "id")):
                return process
        hint = did_you_mean(name, pools.values()) or f"it has {listing(pools.values())}"
        raise Diagnostic(f"this diagram has no pool {shown(name)}", hint=hint)
    calls = (call for process in pools for call in process.iter("{*}callActivity"))
    called = {xml.attribute(call, "calledElement").rpartition(":")[2] for call in calls}

    def rank(process: Element) -> tuple[bool, int, int]:
        work = [xml.attribute(element, "id") for element in process.iter() if is_activity(element)]
        timed = sum(task in scenario.activities for task in work)
        return xml.attribute(process, "id") not in called, timed, len(work)

    return max(pools, key=rank)


def _name_the_rest(root: Element, pools: dict[Element, str], diagram: Diagram) -> None:
    remarks = diagram.remarks
    others = (name for process, name in pools.items() if process not in diagram.entered)
    hint = "a process is one pool; read another with name ="
    remarks.about("left out the other pools", others, hint)
    if messages := len(list(root.iter("{*}messageFlow"))):
        remarks.add(f"left out {counted(messages, 'message flow')} between pools")
    for process in (process for process in pools if process in diagram.entered):
        lanes = (name_of(lane) for lane in process.iter("{*}lane") if xml.attribute(lane, "name"))
        remarks.about("left out the lanes", lanes)
        stores = process.iter("{*}dataObjectReference", "{*}dataStoreReference")
        remarks.about("left out the data objects", map(name_of, stores))
