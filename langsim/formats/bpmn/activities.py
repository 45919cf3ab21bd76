"""The activities of a diagram: a label for each task and timer, with its parameters."""

import re
from dataclasses import replace

from langsim.formats import elements as xml
from langsim.formats.bpmn.scenario import Scenario
from langsim.formats.elements import Element
from langsim.formats.importing import Remarks
from langsim.formats.naming import Names
from langsim.formats.quantities import duration
from langsim.model.expressions import Expr, Literal, Name
from langsim.model.flow import Assignment
from langsim.model.process import Activity, Data, Delay

_PART = r"(?:(\d{{1,12}}(?:[.,]\d+)?){})?"
_DURATION = re.compile(
    "P" + "".join(map(_PART.format, "YMWD")) + "(?:T" + "".join(map(_PART.format, "HMS")) + ")?"
)
_SECONDS = (31557600, 2629800, 604800, 86400, 3600, 60, 1)


def name_of(element: Element) -> str:
    """An element's name on one line, or else its id. Editors break lines to fit a box."""
    name = re.sub(r"\s+", lambda gap: " " if gap[0].strip(" ") else gap[0], element.get("name", ""))
    return name.strip() or xml.attribute(element, "id")


def timer_length(event: Element) -> Expr | None:
    """The ISO 8601 duration of a timer, such as `PT15M`, if it has one."""
    written = xml.text(event, "timerEventDefinition", "timeDuration").strip("=\"' ").upper()
    match = _DURATION.fullmatch(written)
    if not match or not any(match.groups()):
        return None
    parts = (float(part.replace(",", ".")) for part in match.groups("0"))
    return Literal(duration(sum(n * unit for n, unit in zip(parts, _SECONDS, strict=True))))


class Activities:
    """Gives out labels, and gathers the activities and data that go with them."""

    def __init__(self, root: Element, scenario: Scenario, remarks: Remarks) -> None:
        self.scenario, self.remarks = scenario, remarks
        self.by_label: dict[str, Activity] = {}
        self.data: list[Data] = []
        self._exact = xml.attribute(root, "exporter") == "langsim"
        self._variants: dict[Activity, str] = {}
        named = (e for e in root.iter() if not xml.tag(e).endswith(("Event", "Flow", "Gateway")))
        self._labels = Names(name_of(element) for element in named if element.get("name"))
        given = scenario.surroundings
        self._data_names = Names([d.name for d in given.data] + [f.name for f in given.functions])

    def task(self, element: Element) -> str:
        label = (self._exact and element.get("name")) or name_of(element)
        given = self.scenario.activities.get(xml.attribute(element, "id"))
        if self.scenario.activities and not (given and given.takes):
            self.remarks.add("the parameters give no duration, so no time is taken by", [label])
        activity = replace(given or Activity(""), name=label)
        if activity not in self._variants:
            if label in self.by_label:
                self.remarks.add("numbered the tasks that share a name but no parameters", [label])
                label = self._labels.fresh(label, " ")
            self._variants[activity] = label
            self.by_label[label] = replace(activity, name=label)
        return self._variants[activity]

    def delay(self, event: Element) -> Expr | None:
        given = self.scenario.activities.get(xml.attribute(event, "id"))
        return (given and given.takes) or timer_length(event)

    def event(self, element: Element, length: Expr | None) -> str | None:
        """The silent activity that waits for an event, or None if there is nothing for it to do."""
        given = self.scenario.activities.get(xml.attribute(element, "id"), Activity(""))
        if length is None and not given.sets:
            return None
        name = name_of(element) if xml.attribute(element, "name") else "timer"
        return self._silent(name, wait=Delay(length) if length else None, sets=given.sets)

    def race(self, lengths: list[Expr]) -> tuple[str, list[Expr]]:
        """A silent activity that draws the delays of rival events, and the values that it draws."""
        sets, values = [], list(lengths)
        for index, length in enumerate(lengths):
            if not isinstance(length, Literal):
                self.data.append(Data(self._data_names.numbered("delay"), kind="duration"))
                sets.append(Assignment(self.data[-1].name, length))
                values[index] = Name(self.data[-1].name)
        return self._silent("draw delays", sets=tuple(sets)), values

    def _silent(
        self, name: str, wait: Delay | None = None, sets: tuple[Assignment, ...] = ()
    ) -> str:
        label = self._labels.fresh(name, " ")
        self.by_label[label] = Activity(label, wait=wait, sets=sets, silent=True)
        return label
