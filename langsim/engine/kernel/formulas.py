"""The register machine that evaluates expressions. Every value is a float; NaN is missing."""

import math

import numpy as np

from langsim.engine.kernel import codes as c
from langsim.engine.kernel.calendars import is_open, local_time
from langsim.engine.kernel.codes import NONE
from langsim.engine.kernel.faults import fail
from langsim.engine.kernel.routines import apart, inlined, routine
from langsim.engine.kernel.state import Case, Instruction, Machine, Pool
from langsim.engine.kernel.streams import draw, scramble, stepped

_HOUR = 3_600_000_000
_DAY = 24 * _HOUR


@inlined
def value(k: Machine, number: int, formula: int, occurrence: int, unit: int) -> float:
    """A formula's value for a case, with `unit` as its `resource`."""
    found = k.formulas[formula]
    if found.entry == NONE:
        return found.constant
    k.stream = scramble(stepped(k.cases[number].key ^ found.purpose, occurrence))
    result = draw(k, k.code[found.entry]) if found.lone else math.nan
    # A draw that fails does so again in the register machine, which reports it.
    return _execute(k, number, found.entry, unit) if math.isnan(result) else result


@routine
def finite_value(k: Machine, number: int, formula: int, occurrence: int, unit: int) -> float:
    result = value(k, number, formula, occurrence, unit)
    if not abs(result) < math.inf:
        fail(k, k.cases[number], c.BAD_VALUE, formula, result)
    return result


@inlined
def duration(k: Machine, number: int, formula: int, occurrence: int, unit: int) -> int:
    """A formula's value in whole microseconds, drawn again while it is negative."""
    result = 0.0
    for attempt in range(c.MOST_REDRAWS):
        result = value(k, number, formula, occurrence + (attempt << 44), unit)
        if not result < 0.0:
            break
    if not 0.0 <= result <= c.LONGEST_DURATION:
        fail(k, k.cases[number], c.BAD_DURATION, formula, result)
    return int(result + 0.5)


@routine
def _execute(k: Machine, number: int, at: int, unit: int) -> float:
    case, r = k.cases[number], k.registers
    r[c.LAST_REGISTER] = 0.0 if case.last == NONE else k.activities[case.last].text
    r[c.RESOURCE_REGISTER] = 0.0 if unit == NONE else k.units[unit].text
    redraws = 0
    while True:
        op = k.code[at]
        code = op.code
        at += 1
        if code == c.RETURN:
            return r[op.a]
        if code == c.MOVE:
            r[op.out] = r[op.a]
        elif code == c.JUMP:
            at = op.b
        elif code == c.JUMP_UNLESS:
            at = at if r[op.a] > 0.0 else op.b
        elif code == c.SWITCH:
            at += int(r[op.a])
        elif code == c.ADD:
            r[op.out] = r[op.a] + r[op.b]
        elif code == c.SUBTRACT:
            r[op.out] = r[op.a] - r[op.b]
        elif code == c.MULTIPLY:
            r[op.out] = r[op.a] * r[op.b]
        elif code == c.ADD_PRODUCT:
            r[op.out] = r[op.a] + r[op.b] * r[op.c]
        elif code == c.EQUAL:
            r[op.out] = r[op.a] == r[op.b]
        elif code == c.UNEQUAL:
            r[op.out] = r[op.a] != r[op.b]
        elif code == c.LESS:
            r[op.out] = r[op.a] < r[op.b]
        elif code == c.AT_MOST:
            r[op.out] = r[op.a] <= r[op.b]
        elif code == c.NOT:
            r[op.out] = not r[op.a] > 0.0
        elif code == c.DATA:
            r[op.out] = k.values[3 * number * len(k.data) + op.a]
        elif code == c.CELL:
            r[op.out] = k.cells[case.cells + op.a]
        elif code == c.PICK:
            r[op.out] = r[op.b + int(r[op.a])]
        elif code == c.REDRAW:
            if not r[op.b] <= r[op.a] <= r[op.c]:
                redraws += 1
                if redraws >= c.MOST_REDRAWS:
                    fail(k, case, c.OUT_OF_BOUNDS, at - 1, r[op.a])
                at = op.out
        elif code >= c.UNIFORM:
            r[op.out] = draw(k, op)
            if math.isnan(r[op.out]):
                fail(k, case, c.BAD_OPERATION, at - 1, math.nan)
        elif code in (c.ELAPSED, c.NOW, c.WIP, c.QUEUE, c.HOUR, c.WEEKDAY):
            r[op.out] = _observe(k, case, op)
        elif _is_refused(k, op):
            fail(k, case, c.BAD_OPERATION, at - 1, r[op.a])
        else:
            r[op.out] = _calculate(k, op)


@apart
def _observe(k: Machine, case: Case, op: Instruction) -> int:
    if op.code == c.ELAPSED:
        return k.now - case.arrival
    if op.code == c.NOW:
        return k.now
    if op.code == c.WIP:
        return k.wip
    if op.code == c.QUEUE:
        return _waiting_for(k, k.pools[op.a])
    local = local_time(k)
    return local % _DAY // _HOUR if op.code == c.HOUR else (local // _DAY + 3) % 7


@routine
def _waiting_for(k: Machine, pool: Pool) -> int:
    """The tasks in a pool's queue, less those that will start in this very instant."""
    length = k.queues[pool.queue].length
    pending = False
    for i in range(pool.first_line, pool.end_line):
        pending |= k.lines[k.links[i]].alert
    for i in range(pool.first_crew, pool.end_crew if pending else 0):
        crew = k.crews[k.links[i]]
        if is_open(k, crew.calendar):
            length -= crew.spare
    return max(length, 0)


@routine
def _is_refused(k: Machine, op: Instruction) -> bool:
    code, a = op.code, k.registers[op.a]
    if code in (c.DIVIDE, c.REMAINDER):
        return k.registers[op.b] == 0.0
    if code == c.POWER:
        b = k.registers[op.b]
        return (a == 0.0 and b < 0.0) or (a < 0.0 and b > np.floor(b))
    if code == c.POSITION:
        return not (-op.b <= a < op.b and a == np.floor(a))
    if code in (c.LN, c.LOG10):
        return a <= 0.0
    return code == c.FAIL or (code == c.SQRT and a < 0.0)


@apart
def _calculate(k: Machine, op: Instruction) -> float:
    code, a = op.code, k.registers[op.a]
    if code == c.MISSING:
        return 1.0 if math.isnan(a) else 0.0
    if code == c.FIND:
        return _find(k, a, op.b, op.c)
    if code == c.POSITION:
        return a + op.b if a < 0.0 else a
    b = k.registers[op.b]
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if code == c.DIVIDE:
        return a / b
    if code == c.REMAINDER:
        return a % b
    if code == c.POWER:
        return math.pow(a, b)
    if code == c.LEAST:
        return a if a < b else b
    if code == c.GREATEST:
        return a if a > b else b
    if code == c.ABS:
        return abs(a)
    if code == c.NEAREST:
        return float(np.floor(a + 0.5) if a >= 0.0 else np.ceil(a - 0.5))
    if code == c.FLOOR:
        return float(np.floor(a))
    if code == c.CEIL:
        return float(np.ceil(a))
    if code == c.SQRT:
        return math.sqrt(a)
    if code == c.EXP:
        return math.exp(a)
    if code == c.LN:
        return math.log(a)
    if code == c.LOG10:
        return math.log10(a)
    if code == c.LOGISTIC:
        return 1.0 / (1.0 + math.exp(-a)) if a > -700.0 else math.exp(a)
    return float(k.ranks[int(a)])


@routine
def _find(k: Machine, key: float, first: int, count: int) -> float:
    low, high = first, first + count
    while low < high:
        middle = (low + high) >> 1
        if k.registers[middle] == key:
            return float(middle - first)
        if k.registers[middle] < key:
            low = middle + 1
        else:
            high = middle
    return -1.0
