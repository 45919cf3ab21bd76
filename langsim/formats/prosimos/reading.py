"""A Prosimos JSON file as a scenario."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from langsim.diagnostics import Location
from langsim.formats.bpmn.scenario import Scenario
from langsim.formats.bpmn.timetables import Calendars, Interval, Period, merged
from langsim.formats.importing import Remarks, placed
from langsim.formats.naming import Names
from langsim.formats.prosimos.attributes import Attributes
from langsim.formats.prosimos.batches import batched
from langsim.formats.prosimos.distributions import drawn, mean_of
from langsim.formats.prosimos.document import Json, load
from langsim.formats.prosimos.staffing import Staffing
from langsim.formats.quantities import chance, shown
from langsim.model.definitions import Function
from langsim.model.expressions import call
from langsim.model.process import Activity, Delay, Process, Ref

_SECTIONS = {
    *("resource_profiles", "resource_calendars", "task_resource_distribution", "multitask"),
    *("arrival_time_distribution", "arrival_time_calendar", "gateway_branching_probabilities"),
    *("event_distribution", "case_attributes", "global_attributes", "event_attributes"),
    *("prioritisation_rules", "branch_rules", "batch_processing"),
    *("model_type", "granule_size", "process_model"),
}
# The share of extra arrivals from which Prosimos's way of counting gaps is worth a warning.
_NOTICEABLE = 0.05


def read_prosimos(path: Path, names: Mapping[str, str]) -> Scenario:
    """The scenario in a file. `names` gives the diagram's names by id, for warnings."""
    remarks = Remarks(path)
    with placed(Location(str(path))):
        document = load(path)
        calendars = Calendars(Names())
        tables = {table["id"].text(): table for table in document["resource_calendars"].items()}

        def calendar(mention: Json) -> Ref | None:
            if (table := tables.get(mention.text())) is None:
                raise mention.error(f"names the calendar {shown(mention.text())}, which is missing")
            name = table.get("name").text() or mention.text()
            return calendars.mention(name, _intervals(table["time_periods"].items(), remarks))

        staffing = Staffing(document, calendar, remarks)
        attributes = Attributes(document, remarks)
        arrival = _arrival(document, calendars, remarks)
        surroundings = Process(
            "",
            calendars=calendars.all(),
            arrival=arrival,
            data=attributes.data,
            resources=tuple(staffing.resources),
            pools=tuple(staffing.pools),
        )
        scenario = Scenario("Prosimos", surroundings, staffing.activities)
        _add_priorities(scenario, document, attributes)
        _add_events(scenario, document, attributes)
        _add_branches(scenario, document, attributes)
        for entry in document.get("batch_processing").items():
            if (task := entry["task_id"].text()) not in scenario.activities:
                raise entry.error(f"names the task {shown(task)}, which has no resources")
            activity = scenario.activities[task]
            scenario.activities[task] = batched(activity, entry, names.get(task, task), remarks)
    rest = (
        key for key, entry in document.entries().items() if entry.given and key not in _SECTIONS
    )
    remarks.about("left out the sections", rest)
    remarks.warn()
    return scenario


def _intervals(periods: list[Json], remarks: Remarks) -> Iterable[Interval]:
    """The open times. Of a fuzzy calendar, those at least half as likely as the likeliest."""
    chances = [p["probability"].amount() if "probability" in p.entries() else 1 for p in periods]
    if any(0 < probability < 1 for probability in chances):
        remarks.add(
            "calendars are fuzzy in this file; here one is open in the periods that are at least "
            "half as likely as its likeliest"
        )
    least = max(chances, default=0) / 2
    for period, probability in zip(periods, chances, strict=True):
        fields = [period[key].text() for key in ("from", "to", "beginTime", "endTime")]
        with period.within():
            found = list(Period(*fields).intervals())
        yield from found if probability and probability >= least else ()


def _arrival(document: Json, calendars: Calendars, remarks: Remarks) -> Delay:
    entry = document["arrival_time_distribution"]
    gap = drawn(entry)
    periods = document.get("arrival_time_calendar").items()
    hours = merged(_intervals(periods, remarks))
    during = calendars.mention("arrivals", hours) if periods else None
    if during and len(hours) * mean_of(entry) > _NOTICEABLE * sum(b - a for a, b in hours):
        remarks.add(
            "gaps between arrivals count open time here; Prosimos counts clock time and holds a "
            "case until the next opening, so it has up to one more arrival for each opening"
        )
    return Delay(gap, during)


def _add_priorities(scenario: Scenario, document: Json, attributes: Attributes) -> None:
    if (priority := attributes.priority(document.get("prioritisation_rules"))) is None:
        return
    urgency = Function(Names(attributes.kinds).fresh("urgency"), (), priority)
    scenario.surroundings = replace(scenario.surroundings, functions=(urgency,))
    for task, activity in scenario.activities.items():
        scenario.activities[task] = replace(activity, priority=call(urgency.name))


def _add_events(scenario: Scenario, document: Json, attributes: Attributes) -> None:
    for entry in document.get("event_distribution").items():
        scenario.activities.setdefault(entry["event_id"].text(), Activity("", takes=drawn(entry)))
    for name, sets in attributes.sets.items():
        scenario.activities[name] = replace(scenario.activities.get(name, Activity("")), sets=sets)


def _add_branches(scenario: Scenario, document: Json, attributes: Attributes) -> None:
    rules = {rule["id"].text(): rule["rules"] for rule in document.get("branch_rules").items()}
    for gateway in document.get("gateway_branching_probabilities").items():
        for path in gateway["probabilities"].items():
            flow, value, rule = path["path_id"].text(), path.get("value"), path.get("condition_id")
            if value.given:
                with value.within():
                    scenario.chances[flow] = chance(value.value)
            if rule.given and rule.text() not in rules:
                raise rule.error(f"names the rule {shown(rule.text())}, which is missing")
            if rule.given:
                scenario.conditions[flow] = attributes.condition(rules[rule.text()])
