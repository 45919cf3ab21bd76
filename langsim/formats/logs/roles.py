"""Which column holds the case, the activity, the times and the rest."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import polars as pl

from langsim.diagnostics import Diagnostic, did_you_mean, listing, warn
from langsim.eventlog.lifecycle import pairs_events
from langsim.formats.logs import dates
from langsim.formats.logs.date_layouts import common_layouts
from langsim.formats.logs.table import EventTable, Options, as_text
from langsim.formats.logs.times import ABSENT

Roles = dict[str, str]
Names = Mapping[str, Sequence[str]]

OWN_COLUMNS = ("case_id", "activity", "resource", "enable_time", "start_time", "end_time")
TIME_ROLES = ("end", "start", "enable")
_OWN_ROLES = dict(
    zip(("case", "activity", "resource", "enable", "start", "end"), OWN_COLUMNS, strict=True)
)

# Each entry is a rank of names without their punctuation. An earlier rank wins, and two columns
# of one rank that differ make the guess unsafe.
USUAL_NAMES: Names = {
    "case": (
        "caseconceptname",
        "caseid casekey caseidentifier",
        "case casenumber caseno casenr casenum casename caseref traceid trace processinstanceid "
        "processinstance processinstancekey procinstid idcase fallid fallnummer fall idcaso caso",
        "patient patientid ticketid ticket incidentid orderid ordernumber applicationid claimid "
        "requestid sessionid",
    ),
    "activity": (
        "conceptname eventconceptname",
        "activity activityname activityen activitylabel",
        "actname task taskname eventname activityde aktivitat activite actividad attivita "
        "atividade activiteit",
        "event action step stepname processstep activityid activitytype operation handling act",
    ),
    "start": (
        "starttimestamp timestart timestarttimestamp",
        "starttime startdatetime timestampstart startts eventstart eventstarttime activitystart "
        "activitystarttime",
        "start startdate started startedat begin begintime begindate begintimestamp startzeit "
        "beginn inicio debut",
    ),
    "end": (
        "timetimestamp timecomplete eventtimetimestamp",
        "endtime endtimestamp completetimestamp completetime completiontime completiontimestamp "
        "enddatetime timestampend timeend finishtime endts eventend eventendtime activityend "
        "activityendtime",
        "end complete completed completedat enddate completedate completiondate finish finished "
        "finishedat finishdate ended endedat stop stoptime endzeit ende fin",
        "timestamp eventtime eventtimestamp datetime zeitstempel horodatage",
        "time date eventdate activitytime activitydate ts createdat datum zeit fecha",
    ),
    "enable": (
        "enabletime enabledtime enabletimestamp enabledtimestamp enablementtime",
        "schedule",
    ),
    "resource": (
        "orgresource eventorgresource",
        "resource resourcename",
        "resourceid originator performer performedby executedby ressource recurso risorsa",
        "user username userid employee worker agent operator assignee actor bearbeiter benutzer",
    ),
    "lifecycle": (
        "lifecycletransition eventlifecycletransition",
        "lifecycle lifecycleid lifecyclestate lifecyclestatus",
        "status eventtype transition registrationtype type state event",
    ),
    "instance": (
        "conceptinstance eventconceptinstance",
        "activityinstance activityinstanceid handlingid",
    ),
    "order": ("sorting .order",),
}
# In XES the keys are standard, so only those that tools are known to use in their place count.
XES_NAMES: Names = {
    "activity": USUAL_NAMES["activity"][:3],
    "start": (USUAL_NAMES["start"][0], "starttime"),
    "end": (*USUAL_NAMES["end"][:2], USUAL_NAMES["end"][3]),
    "enable": USUAL_NAMES["enable"][:1],
    "resource": USUAL_NAMES["resource"][:2],
    "lifecycle": USUAL_NAMES["lifecycle"][:1],
    "instance": USUAL_NAMES["instance"][:1],
}
_TIME_OF_DAY = r"^\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?$"
# Nitro heads its column of times with their pattern.
_PATTERN_AS_NAME = re.compile(r"(?=.*yy)(?=.*dd)[ydMHhmsSTZ\W]+")
_SCOPE = re.compile(r"(?:(case):|\((case)\) |(event):)(.+)", re.S)


def simplified(name: str) -> str:
    """A name without case, accents, punctuation, or a remark in brackets such as `(UTC)`."""
    if name == ".order":  # bupaR's order of events, unlike a customer's order
        return name
    bare = re.sub(r"(?<=\w)\s*[(\[][^()\[\]]*[)\]]\s*$", "", name[:200])
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", bare).casefold()))


def scope_of(column: str) -> tuple[str | None, str]:
    """Whether a column's name marks it as `"case"` or `"event"` data, and the rest of the name."""
    found = _SCOPE.fullmatch(column)
    return (found[1] or found[2] or found[3], found[4]) if found else (None, column)


def usual_role(column: str, names: Names = USUAL_NAMES) -> str | None:
    """The role that a column of this name could be taken for."""
    word = simplified(column)
    return next((r for r, ranks in names.items() if any(word in k.split() for k in ranks)), None)


def header_score(cells: Sequence[str], options: Options) -> int:
    """For how many roles a row holds a usual or a given name."""
    given = {simplified(name) for role in USUAL_NAMES if (name := getattr(options, role, None))}
    words = {simplified(cell) for cell in cells[:500] if len(cell) < 200}
    return len(words & given) + len({usual_role(word) for word in words - given} - {None})


def find_roles(table: EventTable, options: Options, names: Names = USUAL_NAMES) -> Roles:
    """The column for each role that has one: as the options say, or by its usual names."""
    asked = {role: name for role in names if (name := getattr(options, role, None)) is not None}
    roles = {role: given_column(table, role, name) for role, name in asked.items() if name}
    own = names is USUAL_NAMES and tuple(table.frame.columns[: len(OWN_COLUMNS)]) == OWN_COLUMNS
    for role, ranks in names.items():
        free = [name for name in table.frame.columns if name not in roles.values()]
        if role in asked:
            continue
        if own and role in _OWN_ROLES:
            roles |= {role: _OWN_ROLES[role]} if _OWN_ROLES[role] in free else {}
        elif found := _guess(table, role, ranks, free):
            roles[role] = found
    patterns = list(filter(_PATTERN_AS_NAME.fullmatch, table.frame.columns))
    if len(patterns) == 1 and not {"start", "end"} & {*roles, *asked}:
        roles["end"] = patterns[0]
    if "start" not in roles and "start" not in asked and "end" in roles and names is USUAL_NAMES:
        roles |= _start_beside_end(table, roles)
    return roles


def given_column(table: EventTable, role: str, name: str) -> str:
    columns = table.frame.columns
    alike = [column for column in columns if simplified(column) == simplified(name)]
    if name in columns or len(alike) == 1:
        return name if name in columns else alike[0]
    hint = did_you_mean(name, columns) or f"the columns are {listing(columns, 30)}"
    raise Diagnostic(f'there is no column "{name}" for `{role}`', table.file, hint)


def _guess(table: EventTable, role: str, ranks: Sequence[str], free: list[str]) -> str | None:
    words = {name: simplified(name) for name in free if scope_of(name)[0] != "event"}
    for rank in ranks:
        found = [name for name, word in words.items() if word in rank.split()]
        if rank in (USUAL_NAMES[role][-1], XES_NAMES["start"][-1]):
            found = [name for name in found if _plausible(role, table.frame[name], table)]
        if not found:
            continue
        if all(table.frame[name].equals(table.frame[found[0]]) for name in found[1:]):
            return found[0]
        message = f"each of the columns {listing(found)} could be the {role}"
        raise Diagnostic(message, table.file, f'say which, as in `{role} = "{found[0]}"`')
    return None


def _plausible(role: str, column: pl.Series, table: EventTable) -> bool:
    """Whether the values bear out a name that often means something else."""
    if role == "lifecycle":
        return pairs_events(as_text(column).drop_nulls().unique().to_list())
    if role == "activity":
        return not _plausible("lifecycle", column, table)
    if role == "enable" or (role == "start" and table.typed and column.dtype == pl.String):
        return _holds_dates(column)
    if role == "end":
        # Beside a column of dates, plain numbers that are called "time" may well be durations.
        return _holds_dates(column) or not any(map(_holds_dates, table.frame))
    return True


def _holds_dates(column: pl.Series) -> bool:
    if column.dtype != pl.String:
        return column.dtype in (pl.Datetime, pl.Date)
    given = (text.strip() for text in column.drop_nulls().head(1000))
    sample = islice((text for text in given if text.lower() not in ABSENT), 3)
    shapes = [dates.shape_of(text) for text in sample if not text.isdigit()]
    return bool(shapes) and all(dates.match(shape, common_layouts()) for shape in shapes)


def _start_beside_end(table: EventTable, roles: Roles) -> Roles:
    """Beside a column that is named as the end, a plain timestamp is the start, as in Celonis."""
    if simplified(roles["end"]) not in USUAL_NAMES["end"][1].split():
        return {}
    free = [name for name in table.frame.columns if name not in roles.values()]
    found = _guess(table, "end", USUAL_NAMES["end"][3:4], free)
    return {"start": found} if found else {}


def require(table: EventTable, roles: Roles, options: Options) -> None:
    """Ask for the columns that a table cannot be read without, or is unlikely to mean to lack."""
    columns = table.frame.columns
    if missing := [role for role in ("case", "activity") if role not in roles]:
        message = f"cannot tell which column is the {' and which the '.join(missing)}"
        example = ", ".join(f'{role} = "..."' for role in missing)
        hint = f"the columns are {listing(columns, 30)}; say which with `{example}`"
        raise Diagnostic(message, table.file, hint)
    if simplified(roles["case"]) in USUAL_NAMES["case"][-1].split() and not options.case:
        rivals = [c for c in columns if c not in roles.values() and re.search(r"(?i)(\b|_)id$", c)]
        if rivals:
            message = f'"{roles["case"]}" was taken for the case, and not {listing(rivals)}'
            warn(message, table.file, "choose with `case =`")
    if "end" in roles or options.end is not None:
        return
    free = [c for c in columns if c not in roles.values() and scope_of(c)[0] is None]
    timed = [name for name in free if _holds_dates(table.frame[name])]
    if timed and "start" not in roles:
        hint = f'say which, as in `end = "{timed[0]}"`, or read without times with `end = ""`'
        message = f"cannot tell which column is the time; there are dates in {listing(timed)}"
        raise Diagnostic(message, table.file, hint)
    if timed:
        message = f'"{roles["start"]}" is the only time, although {listing(timed)} has dates too'
        warn(message, table.file, f'if it is the end, give `end = "{timed[0]}"`')


def join_dates_and_times(table: EventTable, options: Options) -> EventTable:
    """Make one column of a `Start date` and a `Start time` that holds only the time of day."""
    frame = table.frame
    by_word = {simplified(name): name for name in frame.columns}
    given = {options.start, options.end, options.enable}
    used = set()
    for word, name in by_word.items():
        stem = re.sub("(time|timestamp|uhrzeit|zeit)$", "", word)
        partners = [by_word.get(w) for w in (stem + "date", stem + "datum", "date", "datum")]
        day = next(filter(None, partners), None)
        wanted = usual_role(name) in TIME_ROLES or given & {name, day}
        if day is None or day == name or not wanted:
            continue
        clock = as_text(frame[name]).str.replace(r"^1899-12-3[01] ", "")
        if clock.count() and clock.str.contains(_TIME_OF_DAY).all():
            days = as_text(table.frame[day]).str.replace(r"[ T]00:00:00(\.0+)?$", "")
            whole = (days + " " + clock).fill_null(days)
            frame = frame.with_columns(whole.alias(day if day in given else name))
            used.add(name if day in given else day)
    return replace(table, frame=frame.drop(used))
