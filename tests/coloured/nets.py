"""Nets that several test files share, and random ones."""

from random import Random

import langsim

SHOP = """
cpn Shop {
  param tills = 2
  colour Customer = (int, bool)
  place next: int = 1
  place line: Customer fifo
  place free: 1..tills = each 1..tills
  place busy: (Customer, int)
  transition enter {
    from next: n
    to next: n + 1 after exponential(3min)
    to line: (n, chance(0.3))
  }
  transition serve {
    from line: (n, express)
    from free: t
    if express or t > 1
    to busy: ((n, express), t) after if express then 2min else 6min
    log "Serve" (case = n, resource = t)
  }
  transition done { from busy: (c, t); to free: t }
}
"""

PHILOSOPHERS = """
cpn Philosophers {
  param n = 5
  place thinking: 1..n = each 1..n
  place eating: 1..n
  place sticks: 1..n = each 1..n
  transition take { from thinking: p; from sticks: p, p % n + 1; to eating: p }
  transition put { from eating: p; to thinking: p; to sticks: p, p % n + 1 }
}
"""


def cpn(body):
    return langsim.parse(f"cpn Net {{\n{body}\n}}")


def process(*lines, head=""):
    return langsim.parse("process P {\n" + head + "\nnet {\n" + "\n".join(lines) + "\n}\n}")


def random_net(rng: Random, size: int, values: int) -> str:
    """The body of a net whose transitions join, guard, rank and queue in many ways."""

    def number():
        return rng.randrange(values)

    lines = []
    for place in "abc":
        tokens = ", ".join(f"({number()}, {rng.randrange(3)})" for _ in range(rng.randint(1, size)))
        lines.append(f"place {place}: (int, int) {rng.choice(['', 'fifo'])} = {tokens}")
    lines.append("place u = 2 of ()")
    for name in ("s", "t", "v"):
        lines.append(f"transition {name} {{ {'; '.join(_clauses(rng, values))} }}")
    return "\n".join(lines)


def _clauses(rng, values):
    bound, clauses, taken = [], [], 0
    for _ in range(rng.randint(1, 3)):
        first, second = rng.choice("xyz"), rng.choice(["i", "j", "k", "_", "1", "x"])
        kind = rng.choice(["from", "from", "from", "read"])
        count = rng.choice(["2 of "] + [""] * 9)
        if bound and rng.random() < 0.15:
            first = f"({rng.choice(bound)} + 1) % {values}"
        clauses.append(f"{kind} {rng.choice('abc')}: {count}({first}, {second})")
        bound += [name for name in (first, second) if name in "xyzijk"]
        taken += (kind == "from") * (2 if count else 1)
    if rng.random() < 0.2:
        clauses.append("any w: 0..2")
        bound.append("w")

    def some():
        return rng.choice(bound)

    extras = [
        f"if {some()} <= {some()}",
        f"if {some()} % 2 == {some()} % 2",
        f"if {some()} > 0 or {some()} > 1",
        f"if {some()} != 1",
        f"if {some()} < tokens(a)",
        "if tokens(b) < 40",
        f"if {some()} in [n + {some()} for n in 0..1]",
        f"priority {some()}",
        f"weight {some()} + {some()}",
        f"read c: if {some()} > 1 then ({some()}, 0) else nothing",
        f"from u: {some()} % 2 of (); to u: ()",
    ]
    clauses += rng.sample(extras, rng.randint(0, 2))
    puts = [
        f"to {rng.choice('abc')}: (integer(0, {values - 1}), {some()} % 3)" for _ in range(taken)
    ]
    return clauses + puts
