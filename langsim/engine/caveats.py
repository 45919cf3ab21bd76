"""What a user must be told about a simulation, before it runs and after."""

from collections import Counter
from collections.abc import Iterable, Sequence

from langsim.diagnostics import Diagnostic, counted, listing, warn
from langsim.engine.given import by_case
from langsim.engine.growth import judge
from langsim.engine.lowering.plan import Plan
from langsim.eventlog.log import Log
from langsim.eventlog.operations import Fates, Sticking


def check_data(plan: Plan, log: Log | None) -> None:
    """Refuse a model whose data can have no values, and warn of what a log does not supply."""
    data = plan.process.data
    lacking = [datum for datum in data if log is None or by_case(log, datum.name) is None]
    never = [d for d in lacking if d.value is None and d.name not in plan.sets]
    if needed := [datum for datum in never if datum.name in plan.data_needed]:
        names = listing(datum.name for datum in needed)
        message = f"{plan.process.name} reads the data {names}, which nothing gives a value"
        message += "" if log is None else ", and the log given as `data` lacks"
        hint = (
            "take it from a log with `data = log`, give it a draw such as `data x = uniform(0, 1)`,"
        )
        hint += " or read the net with `guards = false`"
        raise Diagnostic(message, needed[0].span, hint)
    if log is not None and (drawn := [datum for datum in lacking if datum.value is not None]):
        names = listing(datum.name for datum in drawn)
        has = listing([*log.case_data, *log.event_data]) or "no attributes"
        message = f"the log given as `data` lacks {names}, so the model's own draw is used"
        warn(message, drawn[0].span, f"the log has {has}")
    elif log is not None and len(lacking) == len(data):
        warn(f"{plan.process.name} has no data that the log gives, so `data` changes nothing")


def warn_of(runs: Sequence[Fates], max_steps: int, scenario: str = "") -> None:
    """Warn of stuck and cut cases and of growing queues, once for all the runs of a scenario."""
    cases = sum(run.cases for run in runs)
    where = (f" in {len(runs)} runs" if len(runs) > 1 else "") + (scenario and f" with {scenario}")
    totals = [run.operations for run in runs if run.operations]
    if stuck := sum(run.stuck for run in runs):
        sticking = [total.sticking for total in totals if total.sticking]
        choice = next((found.choice for found in sticking if found.choice), None)
        hint = "their tokens lead nowhere; `statespace(model)` shows the steps that lead there"
        if choice is not None:
            hint = "no way on from here had a true guard and a weight above 0"
        message = f"{stuck:,} of {counted(cases, 'case')}{where} got stuck"
        warn(message + _sticking_point(sticking, stuck), choice, hint)
    if cut := sum(run.cut for run in runs):
        message = (
            f"{cut:,} of {counted(cases, 'case')}{where} passed {max_steps:,} steps and got cut"
        )
        warn(message, hint="look for a loop with no way out, or raise `max_steps`")
    for name, growth in judge([total.growing for total in totals], cases / len(runs)).items():
        message = f"the queue for {name} {growth.verb}{scenario and f' with {scenario}'}"
        hint = f"{growth.length:,.0f} were waiting when the last case arrived"
        hint += " (the mean of the runs)" * (len(runs) > 1)
        if growth.certain:
            hint += ", so its times depend on the length of the run"
        else:
            hint += "; a longer run will tell"
        warn(message, hint=hint)


def _sticking_point(runs: Sequence[Sticking], stuck: int) -> str:
    markings = _commonest(run.markings.items() for run in runs)
    after = _commonest(run.after.items() for run in runs)
    words = ""
    if markings:
        tokens = f"with tokens in {markings[0][0]}" if markings[0][0] else "with no tokens"
        words = f", {'most often ' * (len(markings) > 1)}{tokens}"
    if after:
        return f'{words}, {"most often " * (after[0][1] < stuck)}after "{after[0][0]}"'
    return f"{words}, before any activity"


def _commonest(counts: Iterable[Iterable[tuple[str, int]]]) -> list[tuple[str, int]]:
    return sum((Counter(dict(items)) for items in counts), Counter[str]()).most_common()
