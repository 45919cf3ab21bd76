"""Definition 5 of de Leoni et al. (2023), plainly: the exact chance of each trace of a small net.

The process state is a case's datum and its labels so far. Nothing here comes from langsim.
"""

import math
from collections import Counter, namedtuple

Transition = namedtuple("Transition", "label inputs outputs weight guard priority")
Net = namedtuple("Net", "start ends transitions")

DATA = {1: 0.5, 2: 0.3, 5: 0.2}

# Each formula as the language has it, and as a function of the datum, trace and marking.
WEIGHTS = {
    "1": lambda x, trace, marking: 1,
    "3": lambda x, trace, marking: 3,
    "0.5": lambda x, trace, marking: 0.5,
    "x": lambda x, trace, marking: x,
    "1 / (1 + count(a))": lambda x, trace, marking: 1 / (1 + trace.count("a")),
    "logistic(x - 2 * seen(a))": lambda x, trace, _: 1 / (1 + math.exp(2 * ("a" in trace) - x)),
    "tokens(p1) + 0.5": lambda x, trace, marking: marking["p1"] + 0.5,
    '(if last == "a" then 4 else 1)': lambda x, trace, marking: 4 if trace[-1:] == "a" else 1,
    "max(0, 2 - x)": lambda x, trace, marking: max(0, 2 - x),
}
GUARDS = {
    "true": lambda x, trace, marking: True,
    "x < 5": lambda x, trace, marking: x < 5,
    "count(a) < 2": lambda x, trace, marking: trace.count("a") < 2,
    "tokens(p2) == 0": lambda x, trace, marking: marking["p2"] == 0,
}


def chances(net, max_steps):
    """The chance of each pair of a trace and how it ends: done, stuck or cut."""
    found = Counter()

    def explore(x, trace, marking, chance):
        if marking in net.ends:
            found[trace, "done"] += chance
            return
        state = (x, trace, marking)
        enabled = [t for t in net.transitions if t.inputs <= marking and GUARDS[t.guard](*state)]
        enabled = [t for t in enabled if WEIGHTS[t.weight](*state) > 0]
        enabled = [t for t in enabled if t.priority == max(u.priority for u in enabled)]
        if not enabled:
            found[trace, "stuck" if net.ends else "done"] += chance
        total = sum(WEIGHTS[t.weight](*state) for t in enabled)
        for t in enabled:
            share = chance * WEIGHTS[t.weight](*state) / total
            if t.label and len(trace) == max_steps:
                found[trace, "cut"] += share
            else:
                explore(x, trace + t.label, marking - t.inputs + t.outputs, share)

    for x, chance in DATA.items():
        explore(x, "", net.start, chance)
    return found


def random_net(rng):
    """Silent transitions only move tokens to later places, so every path is finite."""
    places = [f"p{i}" for i in range(5)]

    def some(among, *sizes):
        return Counter(rng.choices(among, k=rng.choice(sizes)))

    transitions = [Transition("a", Counter(["p0"]), Counter(["p1", "p2"]), "1", "true", 0)]
    plain = rng.random() < 0.3
    for _ in range(rng.randint(4, 7)):
        label, split = rng.choice(["a", "b", "c", "d", ""]), rng.randint(1, 4)
        inputs = some(places[:4] if label else places[:split], 1, 1, 1, 2)
        outputs = some(places, 1, 1, 2) if label else some(places[split:], 1)
        weight = rng.choice(["1", "1", "3"] if plain else list(WEIGHTS))
        guard = "true" if plain else rng.choice(["true"] * 4 + list(GUARDS))
        priority = rng.choice([0] * 8 + [1, -1])
        transitions.append(Transition(label, inputs, outputs, weight, guard, priority))
    ends = [some(places[1:], 1, 2) for _ in range(rng.choice([0, 1, 2]))]
    return Net(Counter(["p0"]) + some(places[:3], 0, 1, 1), ends, transitions)


def source(net):
    """The net as the body of a process."""

    def arcs(tokens):
        return ", ".join(f"{count} * {place}" for place, count in tokens.items())

    lines = [f"start {arcs(net.start)}", *(f"end {arcs(end)}" for end in net.ends)]
    for t in net.transitions:
        clauses = f"weight {t.weight} if {t.guard} priority {t.priority}"
        lines.append(f"{t.label or 'tau'}: {arcs(t.inputs)} -> {arcs(t.outputs)} {clauses}")
    return f"data x = choice({DATA})\nnet {{\n" + "\n".join(lines) + "\n}"
