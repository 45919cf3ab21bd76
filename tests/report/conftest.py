import pytest

import langsim

# Markup, entities, mathematics, escapes, quotes and other scripts.
LABELS = [
    "<b>",
    "a & b",
    "$x$",
    'say "hi"',
    "it's",
    "back\\n",
    "&lt;",
    "审批",
    "<script>f()</script>",
]


@pytest.fixture(scope="session")
def labels():
    return LABELS


@pytest.fixture(scope="session")
def values():
    """One value of every kind that has a picture, each with all the awkward labels in it."""
    plain = langsim.parse("""
    process Awkward {
      param skip = 0.1
      param clerks = 2
      arrive every exponential(1h)
      pool clerk { size clerks }
      activity a { by clerk; takes exponential(if skip > 0.2 then 80min else 20min) }
      activity c { wait 2h; takes 5min }
      flow seq { a; xor { b weight 1 - skip; tau weight skip }; c; d; e; f; g; h; i }
    }""")
    model = langsim.rename(plain, dict(zip("abcdefghi", LABELS, strict=True)))
    real, simulated = langsim.simulate(model, 300), langsim.simulate(model(skip=0.6), 300, seed=1)
    return {
        "tree": model,
        "marking": langsim.fire(langsim.step(model)),
        "log": real,
        "space": langsim.statespace(model),
        "summary": langsim.summary(real),
        "sweep": langsim.sweep(model, {"clerks": [1, 2, 3], "skip": [0.1, 0.15]}, runs=3, cases=50),
        "comparison": langsim.compare(real, simulated),
        "flow": langsim.discriminate(real, simulated),
        "time": langsim.discriminate(real, simulated, "time"),
        "follows": langsim.follows(real, simulated),
        "spectrum": langsim.spectrum(real, simulated),
        "reallocation": langsim.reallocation(real, simulated),
    }
