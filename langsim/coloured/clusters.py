"""Splits a transition's picks into sets that can be searched apart."""

from dataclasses import dataclass

from langsim.coloured.patterns import Condition, Demand, Pick
from langsim.coloured.rules import Rule


@dataclass(frozen=True)
class Cluster:
    """Picks that depend on each other and on no others, with all that is asked of them."""

    picks: list[Pick]
    conditions: list[Condition]
    demands: list[list[Demand]]
    ranked: bool

    def guards(self, pick: Pick) -> list[Condition]:
        """The conditions on the token of one pick alone."""
        return [c for c in self.conditions if c.names <= pick.names and not c.counted]


def clusters(rule: Rule) -> list[Cluster]:
    """The picks in independent sets, whose bindings combine freely."""
    inputs = rule.inputs
    demands = [on for _, on in inputs.by_place()]
    asked = [frozenset[str]().union(*(demand.names for demand in on)) for on in demands]
    ranking = frozenset[str]().union(*map(rule.context.reads, rule.ranking))
    tied = [pick.names for pick in inputs.picks]
    for tie in filter(None, [ranking, *asked, *(c.names for c in inputs.conditions)]):
        merged = tie.union(*(names for names in tied if names & tie))
        tied = [*(names for names in tied if not names & tie), merged]
    return [
        Cluster(
            [pick for pick in inputs.picks if pick.names <= names],
            [condition for condition in inputs.conditions if condition.names & names],
            [on for on, own in zip(demands, asked, strict=True) if own & names],
            bool(ranking & names),
        )
        for names in tied
    ]
