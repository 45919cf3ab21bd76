"""How often a model is within its own noise floors, and how often a changed one is not.

Run `python -m benchmarks.noise_floors`, or name one of its parts: cover, power.
"""

import warnings
from collections import Counter
from datetime import timedelta

import langsim
from benchmarks.measuring import run_parts
from langsim.comparison.measures import MEASURES, TIME_MEASURES

DESK = """
process Desk {{
  calendar office {{ mon..fri 09:00..17:00 }}
  arrive every exponential({gap}) {hours}
  pool clerk {{ size 2; {hours} }}
  activity check {{ by clerk; takes exponential({load} * {gap}) }}
  activity assess {{ by clerk; takes exponential({load} * {gap}) }}
  activity ask {{ wait uniform(1h, 5h) }}
  flow seq {{
    loop {{ do check; redo ask weight 0.2; exit tau weight 0.8 }}
    par {{ assess; verify }}
    xor {{ pay weight 0.6; reject weight 0.3; audit weight 0.1 }}
  }}
}}
"""
# About 600 cases in 25 days, over which the rate of arrivals falls by the factor `fall`.
SHOP = """
process Shop {
  param fall = 1
  let first_gap = if fall == 1 then 1h else 1h * ln(fall) / (fall - 1)
  arrive every exponential(first_gap * (1 + (fall - 1) * (now - 2026-01-05) / 25d))
  activity serve { takes exponential(20min) }
  flow serve
}
"""
# The gap between arrivals, the clerks' load, whether there are office hours, and the two sizes.
SCENARIOS = {
    "light load": ("1h", 0.3, False, 600, 600),
    "70% load, office hours": ("30min", 0.7, True, 600, 600),
    "85% load": ("30min", 0.85, False, 1500, 1500),
    "95% load": ("1h", 0.95, False, 600, 600),
    "unequal sizes": ("30min", 0.7, True, 400, 1200),
    "three days": ("3min", 0.7, True, 450, 450),
}
FAMILIES = ["flow", "waiting"]
TRIALS = 40


def desk(gap, load, office):
    # A case brings 2.25 tasks to two clerks.
    hours = "during office" if office else ""
    return langsim.parse(DESK.format(gap=gap, load=round(load * 2 / 2.25, 4), hours=hours))


def within_floors(models, sizes, trials, measures=MEASURES, families=FAMILIES, first=0):
    """The share of independent pairs of logs that each measure and family puts down to chance."""
    within = Counter()
    for trial in range(first, first + trials):
        a, b = (langsim.simulate(models[i], cases=sizes[i], seed=2 * trial + i) for i in (0, 1))
        options = {"bin": timedelta(minutes=1), "floor": True, "seed": trial}
        within.update(langsim.compare(a, b, measures=list(measures), **options).within_floor)
        for family in families:
            found = langsim.discriminate(a, b, family, permutations=19, seed=trial)
            within[family] += not found.differs
    return {name: within[name] / trials for name in (*measures, *families)}


def show(title, cells):
    print(f"  {title:26}", *(f"{cell[:7]:>7}" for cell in cells), flush=True)


def cover():
    error = 196 * (0.95 * 0.05 / TRIALS) ** 0.5
    print(f"A model against itself: within the floor (target 95%, ± {error:.0f} at {TRIALS} pairs)")
    print("The last two columns: `discriminate` finds no more than chance")
    show("", (*MEASURES, *FAMILIES))
    rows = []
    for title, scenario in SCENARIOS.items():
        settings, sizes = scenario[:3], scenario[3:]
        models, fresh = [desk(*settings)] * 2, len(rows) * TRIALS
        rows.append(within_floors(models, sizes, TRIALS, first=fresh).values())
        show(title, (f"{share:.0%}" for share in rows[-1]))
    show("all", (f"{sum(column) / len(rows):.0%}" for column in zip(*rows, strict=True)))


def power():
    print(f"Two models, {TRIALS} pairs of 600 cases: past the floor")
    show("", TIME_MEASURES)
    shop = langsim.parse(SHOP)
    changes = {
        "one rate falls ninefold": (shop(fall=9), shop),
        "one rate falls threefold": (shop(fall=3), shop),
        "both fall ninefold (5%)": (shop(fall=9), shop(fall=9)),
        "load of 50% and of 70%": (desk("30min", 0.5, True), desk("30min", 0.7, True)),
    }
    for title, models in changes.items():
        shares = within_floors(models, (600, 600), TRIALS, TIME_MEASURES, ())
        show(title, (f"{1 - share:.0%}" for share in shares.values()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(cover, power)
