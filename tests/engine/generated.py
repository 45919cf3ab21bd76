"""Random processes that use every clause of time and resources, with the facts to check them by."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

# For each calendar, its text and whether a weekday and hour are within it.
CALENDARS = {
    "office": ("mon..fri 09:00..17:00", lambda day, hour: day < 5 and 9 <= hour < 17),
    "split": ("mon..sun 08:00..12:00, 13:00..24:00", lambda day, hour: hour >= 8 and hour != 12),
    "nights": (
        "mon 10:00..16:00; sat..sun 22:00..06:00",
        lambda day, hour: (
            (day == 0 and 10 <= hour < 16)
            or (day > 4 and hour >= 22)
            or (day in (6, 0) and hour < 6)
        ),
    ),
}
POLICIES = ("pause", "finish", "restart", "skip", "abort")


@dataclass
class Generated:
    body: str
    zone: str
    capacity: int | None
    resources: dict  # calendar and handles, by name
    pools: dict  # members, by name
    activities: dict  # clauses, by name

    def on_shift(self, resource, micros):
        calendar = self.resources[resource][0]
        local = datetime.fromtimestamp(micros // 10**6, ZoneInfo(self.zone))
        return calendar is None or CALENDARS[calendar][1](local.weekday(), local.hour)


def _tree(rng, labels):
    if len(labels) == 1:
        return labels[0]
    split = rng.randint(1, len(labels) - 1)
    left, right = _tree(rng, labels[:split]), _tree(rng, labels[split:])
    kind = rng.choice(["seq", "seq", "par", "par", "xor", "or", "loop"])
    if kind == "loop":
        return f"loop {{ do {left}; redo {right} weight 0.4 }}"
    return f"{kind} {{ {left}; {right} }}"


def _activity(rng, pools, plain):
    clauses = {"by": [rng.choice(list(pools))]}
    clauses["takes"] = rng.choice(["1h", "0s", "exponential(40min)", "uniform(0h, 3h)"])
    extras = {
        "wait": ["1h", "exponential(2h) during office"],
        "priority": ["1", "integer(-1, 1)"],
        "at closing": POLICIES[:2] if plain else POLICIES,
        "set": ["x = x + 1"],
        "cost": ["2"],
    }
    if not plain:
        extras |= {"capacity": [1, 2], "batch": ["2", "3 within 2h"]}
        clauses["by"] = rng.choice([[], *[clauses["by"]] * 3, ["p", "q"], ["q", "p"], ["p", "p"]])
    return clauses | {name: rng.choice(all) for name, all in extras.items() if rng.random() < 0.35}


def generate(rng, plain=False):
    """A plain process has no teams, batches or capacities, and never gives up work."""
    zone = rng.choice(["UTC", "Europe/Rome", "Asia/Kolkata"])
    resources = {f"r{n}": (rng.choice([None, *CALENDARS]), rng.choice([1, 1, 2])) for n in range(5)}
    pools = {name: rng.sample(list(resources), rng.randint(2, 4)) for name in "pq"}
    activities = {name: _activity(rng, pools, plain) for name in "abcde"}
    capacity = None if plain else rng.choice([None, None, 2, 6])
    lines = [f"calendar {name} {{ {text} }}" for name, (text, _) in CALENDARS.items()]
    gap = rng.choice(
        ["exponential(3h)", "2h", "exponential(1h) during office", "1h * integer(0, 9)"]
    )
    lines += [f'zone "{zone}"', f"arrive every {gap}", "data x = integer(0, 9)"]
    lines += [f"capacity {capacity}{rng.choice(['', ' else leave'])}"] if capacity else []
    lines += ["handover { r0 -> r1: 2; r1 -> p: 1; q -> r2: 5 }"] * (rng.random() < 0.3)
    for name, (calendar, handles) in resources.items():
        during = f"; during {calendar}" if calendar else ""
        lines.append(f"resource {name} {{ handles {handles}; cost 1 per 1h{during} }}")
    lines += [f"pool {name} {{ members {', '.join(members)} }}" for name, members in pools.items()]
    for name, clauses in activities.items():
        needs = "2 * p" if clauses["by"] == ["p", "p"] else ", ".join(clauses["by"])
        text = "; ".join(f"{word} {e}" for word, e in (clauses | {"by": needs}).items() if e)
        lines.append(f"activity {name} {{ {text} }}")
    lines.append(f"flow {_tree(rng, rng.sample(list(activities), 5))}")
    return Generated("\n".join(lines), zone, capacity, resources, pools, activities)
