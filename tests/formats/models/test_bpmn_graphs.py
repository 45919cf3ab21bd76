"""Random diagrams beside a token game that knows nothing of trees or nets."""

import math
import random
from collections import Counter
from itertools import combinations, product

import pytest

from langsim.model.flow import Net
from tests.formats.models.behaviour import chances, round_trip, unordered
from tests.formats.models.documents import bimp, diagram


def kind(node):
    return node.rstrip("0123456789")


def random_flows(rng, kinds, cycles):
    """Flows with their probabilities, grown by putting in tasks, blocks and cross links."""
    nodes, flows = ["start", "t0", "end"], [("start", "t0"), ("t0", "end")]

    def insert(flow, what, at=None):
        node = f"{what}{len(nodes)}"
        nodes.insert(nodes.index(flow[0]) + 1 if at is None else at, node)
        flows.remove(flow)
        flows.extend([(flow[0], node), (node, flow[1])])
        return node

    for _ in range(rng.randint(2, 4)):
        what, flow = rng.choice(kinds), rng.choice(flows)
        split = insert(flow, what)
        later = [f for f in flows if nodes.index(f[0]) >= nodes.index(split)]
        if cycles and what == "xor" and rng.random() < 0.5:
            join = insert(rng.choice([f for f in flows if f not in later]), what)
        elif rng.random() < 0.15:
            nodes.append(join := f"end{len(nodes)}")
        else:
            target = rng.choice(later) if rng.random() < 0.4 else (split, flow[1])
            join = insert(target, rng.choice([what, what, "or" if "or" in kinds else what]))
        task = f"t{len(nodes)}"
        nodes.insert(nodes.index(split) + 1, task)
        flows += [(split, task), (task, join)]
    shares = {flow: rng.choice([0.2, 0.5, 0.9]) for flow in flows}
    totals = Counter()
    for (source, _), share in shares.items():
        totals[source] += share
    return {f: p / totals[f[0]] if kind(f[0]) == "xor" else p for f, p in shares.items()}


def ways_out(node, flows):
    outs = [flow for flow in flows if flow[0] == node]
    if kind(node) == "xor":
        return [([flow], flows[flow]) for flow in outs]
    if kind(node) != "or" or len(outs) == 1:
        return [(outs, 1)]
    sets = [list(s) for k in range(len(outs)) for s in combinations(outs, k + 1)]
    odds = [math.prod(flows[f] if f in s else 1 - flows[f] for f in outs) for s in sets]
    return [(s, p / sum(odds)) for s, p in zip(sets, odds, strict=True)]


def played(flows, longest):
    """The chance of each trace if the first enabled gateway fires, or else any enabled task.

    It is None for a diagram that can deadlock or put two tokens on a flow.
    """
    nodes = sorted({node for flow in flows for node in flow}, key=lambda n: kind(n) == "t")
    upstream = {flow: {flow} for flow in flows}
    for _, flow, earlier in product(flows, flows, flows):
        if earlier[1] == flow[0]:
            upstream[flow] |= upstream[earlier]

    def taken(node, tokens):
        ins = [flow for flow in flows if flow[1] == node]
        held = [flow for flow in ins if flow in tokens]
        if kind(node) == "and":
            return held if held == ins else []
        if kind(node) == "or":
            awaited = any(upstream[flow] & tokens for flow in ins if flow not in held)
            return [] if awaited else held
        return held[:1]

    found, states = Counter(), {(frozenset(f for f in flows if f[0] == "start"), ()): 1.0}
    for _ in range(200):
        before, states = states, Counter()
        for (tokens, trace), chance in before.items():
            ready = [node for node in nodes if taken(node, tokens)]
            if not tokens:
                found[" ".join(trace)] += chance
            elif not ready:
                return None
            ready = ready[:1] if ready and kind(ready[0]) != "t" else ready
            for node in ready:
                left = tokens - set(taken(node, tokens))
                longer = (*trace, node) if kind(node) == "t" else trace
                for put, share in ways_out(node, flows) if len(longer) <= longest else ():
                    if left & set(put):
                        return None
                    states[left | set(put), longer] += chance * share / len(ready)
    return found


@pytest.mark.parametrize(
    "kinds, cycles",
    [
        (["xor"], True),
        (["xor", "and"], True),
        (["xor", "and"], False),
        (["xor", "and", "or"], False),
    ],
)
def test_a_diagram_keeps_its_traces_and_the_chances_of_its_choices(kinds, cycles, read, tmp_path):
    rng, shapes = random.Random(1), Counter()
    while shapes.total() < 40:
        flows = random_flows(rng, kinds, cycles)
        if not (expected := played(flows, 6)):
            continue
        paths = "; ".join(map(" ".join, flows))
        model = read(diagram(paths, bimp(**{"_".join(f): p for f, p in flows.items()})), "bpmn")
        shapes[isinstance(model.flow, Net)] += 1
        copies = [] if "or" in kinds else [round_trip(model, tmp_path / "copy.bpmn")[0]]
        for found in (chances(each, 6) for each in (model, *copies)):
            assert found.keys() == expected.keys(), paths
            assert unordered(found) == pytest.approx(unordered(expected)), paths
    assert shapes[True] and shapes[False]
