"""BIMP's simulation parameters, which stand inside the BPMN file."""

import math
from datetime import timedelta

from langsim.diagnostics import Diagnostic, listing
from langsim.formats import elements as xml
from langsim.formats.bpmn.scenario import Scenario
from langsim.formats.bpmn.timetables import Calendars, Interval, Period
from langsim.formats.draws import Law, law_expression, mixture
from langsim.formats.elements import Element
from langsim.formats.importing import Remarks
from langsim.formats.naming import Names, is_generated
from langsim.formats.quantities import amount, chance, is_number, number, shown, whole
from langsim.model.expressions import Expr, Literal
from langsim.model.process import Activity, Delay, Need, Pool, Process, Rate, Ref

NAMESPACE = "http://www.qbp-simulator.com/Schema201212"
MOST_RESOURCES = 1_000_000

# For each type, its law and the attributes that hold the law's arguments.
TYPES = {
    "FIXED": ("fixed", ("mean",)),
    "EXPONENTIAL": ("exponential", ("arg1",)),
    "NORMAL": ("normal", ("mean", "arg1")),
    "UNIFORM": ("uniform", ("arg1", "arg2")),
    "GAMMA": ("gamma", ("mean", "arg1")),
    "LOGNORMAL": ("lognormal", ("mean", "arg1")),
    "TRIANGULAR": ("triangular", ("arg1", "mean", "arg2")),
}
WITH_VARIANCE = ("GAMMA", "LOGNORMAL")


def read_bimp(info: Element, remarks: Remarks) -> Scenario:
    """The scenario of a `processSimulationInfo` element."""
    return _Reader(info, remarks).scenario()


def _filled(element: Element, name: str) -> str:
    """An attribute. Editors write NaN, or nothing, in a field that was not filled in."""
    value = xml.attribute(element, name)
    return "" if value.lower() in ("nan", "null", "undefined") else value


def _time(element: Element | None) -> Expr | None:
    if element is None or not (kind := _filled(element, "type").upper()):
        return None
    with xml.within(element):
        if kind == "HISTOGRAM":
            return _histogram(element)
        if kind not in TYPES:
            hint = f"the types are {listing([*TYPES, 'HISTOGRAM'])}"
            raise Diagnostic(f"there is no distribution {shown(kind)}", hint=hint)
        name, slots = TYPES[kind]
        if not any(_filled(element, slot) for slot in slots):
            return None
        values = [number(element.get(slot), f"`{slot}` of {kind}") for slot in slots]
        if kind in WITH_VARIANCE:
            values[1] = math.sqrt(amount(values[1], f"the variance of {kind}"))
        return law_expression(Law(name, tuple(values)))


def _histogram(element: Element) -> Expr:
    parts = []
    for entry in xml.every(element, "histogramDataBins", "histogramData"):
        time = _time(xml.first(entry, "distribution"))
        if time is None:
            raise Diagnostic("this bin has no distribution", xml.location(entry))
        share = xml.attribute(entry, "probability") or xml.text(entry, "probability")
        parts.append((time, amount(share, "the probability of a bin")))
    return mixture(parts)


def _period(rule: Element) -> Period:
    names = ("fromWeekDay", "toWeekDay", "fromTime", "toTime")
    return Period(*(xml.required(rule, name) for name in names))


class _Reader:
    def __init__(self, info: Element, remarks: Remarks) -> None:
        self.info, self.remarks = info, remarks
        self.names = Names()
        self.calendars = Calendars(Names())
        self.tables = {
            xml.attribute(t, "id"): t for t in xml.every(info, "timetables", "timetable")
        }
        self.offset = 0
        if (rule := xml.first(info, "timetables", "timetable", "rules", "rule")) is not None:
            with xml.within(rule):
                self.offset = _period(rule).offset
        resources = xml.every(info, "resources", "resource")
        self.pools = {xml.required(resource, "id"): self.pool(resource) for resource in resources}

    def scenario(self) -> Scenario:
        scenario = Scenario("BIMP")
        for element in xml.every(self.info, "elements", "element"):
            name = xml.required(element, "elementId")
            with xml.within(element):
                scenario.activities[name] = self.activity(element)
            if xml.is_true(xml.attribute(element, "simulateAsTask")):
                scenario.whole_subprocesses.add(name)
        for flow in xml.every(self.info, "sequenceFlows", "sequenceFlow"):
            if written := _filled(flow, "executionProbability"):
                with xml.within(flow):
                    scenario.chances[xml.required(flow, "elementId")] = chance(written)
        arrival = self.arrival()
        hours, minutes = divmod(abs(self.offset) // 60, 60)
        zone = f"{'-' if self.offset < 0 else '+'}{hours:02}:{minutes:02}"
        scenario.surroundings = Process(
            "",
            calendars=self.calendars.all(),
            zone=Literal(zone) if self.offset else None,
            arrival=arrival,
            pools=tuple(self.pools.values()),
            note=self.run(),
        )
        self.name_the_rest()
        return scenario

    def calendar(self, table: Element) -> Ref | None:
        intervals: list[Interval] = []
        for rule in xml.every(table, "rules", "rule"):
            with xml.within(rule):
                intervals += _period(rule).intervals(self.offset)
        with xml.within(table):
            name = xml.attribute(table, "name") or xml.attribute(table, "id")
            return self.calendars.mention(name, intervals)

    def default_calendar(self) -> Ref | None:
        tables = (t for t in self.tables.values() if xml.is_true(xml.attribute(t, "default")))
        return next(map(self.calendar, tables), None)

    def arrival(self) -> Delay | None:
        gap = _time(xml.first(self.info, "arrivalRateDistribution"))
        if gap is None and xml.first(self.info, "elements", "element") is not None:
            self.remarks.add("the parameters give no arrivals, so cases run one after another")
        return Delay(gap, self.default_calendar()) if gap else None

    def pool(self, resource: Element) -> Pool:
        name = xml.attribute(resource, "name") or xml.attribute(resource, "id")
        table = _filled(resource, "timetableId")
        with xml.within(resource, f"in the resource {shown(name)}"):
            if table and table not in self.tables:
                raise Diagnostic(f"there is no timetable {shown(table)}")
            size = whole(_filled(resource, "totalAmount") or 1, "`totalAmount`", MOST_RESOURCES)
            cost = amount(_filled(resource, "costPerHour") or 0, "`costPerHour`")
        return Pool(
            self.names.fresh("staff" if is_generated(name) else name),
            size=Literal(size),
            during=self.calendar(self.tables[table]) if table else self.default_calendar(),
            cost=Rate(Literal(cost), Literal(timedelta(hours=1))) if cost else None,
        )

    def activity(self, element: Element) -> Activity:
        wanted = [xml.text(entry) for entry in xml.every(element, "resourceIds", "resourceId")]
        needs = []
        for name in filter(None, wanted):
            if name not in self.pools:
                raise Diagnostic(f"there is no resource {shown(name)}")
            needs.append(Need(Ref(self.pools[name].name)))
        cost = amount(_filled(element, "fixedCost") or 0, "`fixedCost`")
        time = _time(xml.first(element, "durationDistribution"))
        return Activity("", by=tuple(needs), takes=time, cost=Literal(cost) if cost else None)

    def run(self) -> str:
        """The size and start of BIMP's run, which belong to `simulate` and not to a model."""
        cases, start = _filled(self.info, "processInstances"), _filled(self.info, "startDateTime")
        if not is_number(cases):
            return ""
        return f"BIMP runs {cases} cases" + (f" from {start}" if start else "")

    def name_the_rest(self) -> None:
        for section in ("variables", "casePriorities", "byTimetable"):
            if any(len(found) for found in self.info.iter(f"{{*}}{section}")):
                self.remarks.add("left out these parameters of Apromore", [section])
        for element in self.info.iter("{*}element", "{*}statsOptions"):
            limits = (key for key in element.attrib if key.endswith(("Threshold", "Instances")))
            given = (
                key for key in limits if is_number(element.get(key)) and float(element.get(key))
            )
            self.remarks.about("left out these settings of BIMP's statistics", given)
