"""A case's cells: its tokens, its counters, and its lists of groups that may be enabled."""

from numba.cpython.unsafe.numbers import trailing_zeros

from langsim.engine.kernel import codes as c
from langsim.engine.kernel.codes import NONE
from langsim.engine.kernel.faults import fail
from langsim.engine.kernel.routines import inlined, routine
from langsim.engine.kernel.state import Case, Group, Machine, Transition


@inlined
def add_to(k: Machine, case: Case, cell: int, amount: int) -> int:
    """Raise a counter, and give what it held before."""
    before = k.cells[case.cells + cell]
    k.cells[case.cells + cell] = before + amount
    case.touched |= 1 << (cell >> k.stretch)
    return before


@inlined
def is_covered(k: Machine, case: Case, group: Group) -> bool:
    """Whether a case has a group's tokens. A wide join looks first where it last fell short."""
    at = group.lacking
    for _ in range(group.first_input, group.end_input):
        arc = k.arcs[at]
        if k.cells[case.cells + arc.place] < arc.count:
            group.lacking = at
            return False
        at = at + 1 if at + 1 < group.end_input else group.first_input
    return True


@inlined
def enlist(k: Machine, case: Case, number: int) -> None:
    group = k.groups[number]
    roster = case.cells + group.roster
    length = k.cells[roster] + 1
    k.cells[case.cells + group.listed] = 1
    k.cells[roster] = length
    k.cells[roster + length] = number


@inlined
def unlist(k: Machine, case: Case, group: Group, at: int) -> None:
    roster = case.cells + group.roster
    length = k.cells[roster]
    k.cells[case.cells + group.listed] = 0
    k.cells[at] = k.cells[roster + length]
    k.cells[roster] = length - 1


@inlined
def put_tokens(k: Machine, case: Case, first_arc: int, end_arc: int) -> None:
    for i in range(first_arc, end_arc):
        arc = k.arcs[i]
        tokens = k.cells[case.cells + arc.place] + arc.count
        if tokens > c.MOST_TOKENS:
            fail(k, case, c.TOO_MANY_TOKENS, arc.place, 0.0)
        k.cells[case.cells + arc.place] = tokens
        case.tokens += arc.count
        if arc.sole_group != NONE:
            if k.cells[case.cells + k.groups[arc.sole_group].listed] == 0:
                enlist(k, case, arc.sole_group)
            continue
        for j in range(arc.first_group, arc.end_group):
            group = k.groups[k.links[j]]
            if k.cells[case.cells + group.listed] == 0 and is_covered(k, case, group):
                enlist(k, case, k.links[j])


@inlined
def put_outputs(k: Machine, case: Case, transition: Transition) -> None:
    """Put a transition's tokens, or hand them straight to a group that is sure to fire next."""
    if (
        transition.next_group != NONE
        and k.cells[case.cells + k.other_roster] == 0
        and (k.cells[case.cells + k.even_roster] == 0 or k.groups[transition.next_group].eager)
    ):
        case.next_group = transition.next_group
    else:
        put_tokens(k, case, transition.first_output, transition.end_output)


@routine
def is_at_end(k: Machine, case: Case) -> bool:
    for number in range(1, len(k.markings)):
        end = k.markings[number]
        at = end.first_arc
        while at < end.end_arc and k.cells[case.cells + k.arcs[at].place] == k.arcs[at].count:
            at += 1
        if at == end.end_arc and case.tokens == end.tokens:
            return True
    return False


@routine
def take_cells(k: Machine, case: Case) -> None:
    """Give a case a block of cells with the start marking. A spare block's first names the next."""
    case.cells = k.spare_block * k.block
    k.spare_block = k.cells[case.cells]
    k.cells[case.cells] = 0
    if k.spare_block == NONE:
        k.budget = -1
    for i in range(len(k.sources)):
        enlist(k, case, k.sources[i])
    put_tokens(k, case, k.markings[0].first_arc, k.markings[0].end_arc)


@routine
def return_cells(k: Machine, case: Case) -> None:
    """Clear what a case has used of its block, so that a wide model costs a short case little."""
    for roster in (case.cells + k.even_roster, case.cells + k.other_roster):
        while k.cells[roster] > 0:
            unlist(k, case, k.groups[k.cells[roster + 1]], roster + 1)
    if case.outcome == c.DONE and len(k.markings) > 1:
        for i in range(k.markings[1].first_arc, k.markings[len(k.markings) - 1].end_arc):
            k.cells[case.cells + k.arcs[i].place] = 0
    else:
        for place in range(k.places):
            k.cells[case.cells + place] = 0
    while case.touched:
        first = trailing_zeros(case.touched) << k.stretch
        for cell in range(first, min(first + (1 << k.stretch), k.tracked)):
            k.cells[case.cells + cell] = 0
        case.touched &= case.touched - 1
    k.cells[case.cells] = k.spare_block
    k.spare_block = case.cells // k.block
    case.cells = 0
