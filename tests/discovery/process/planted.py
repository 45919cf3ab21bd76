"""Models with known queues, shifts and outside delays, for discovery to find again."""

import warnings
from functools import cache

import langsim

MODELS = {
    "post": """
        process Post {
          param demand = 1
          param clerk_size = 3
          calendar office { mon..fri 08:00..16:00 }
          arrive every exponential(15min / demand) during office
          pool clerk { size clerk_size; during office }
          activity open { by clerk; takes gamma(mean = 14min, sd = 7min) }
          activity answer { wait uniform(1h, 3h) during office; by clerk; takes exponential(22min) }
          flow seq { open; answer }
        }""",
    "lab": """
        process Lab {
          param demand = 1
          param analyst_size = 2
          calendar days { mon..sat 07:00..19:00 }
          arrive every exponential(50min / demand)
          pool porter { size 1 }
          pool analyst { size analyst_size; during days }
          activity collect { by porter; takes uniform(10min, 30min) }
          activity culture { wait uniform(4h, 20h); by analyst; takes normal(28min, 6min) }
          activity redo { by analyst; takes exponential(15min) }
          flow seq { collect; culture; xor { redo weight 1; tau weight 4 } }
        }""",
    "ward": """
        process Ward {
          param demand = 1
          param doctor_size = 4
          arrive every exponential((if hour in 8..19 then 12min else 30min) / demand)
          pool doctor { size doctor_size }
          pool nurse { size 2; handles 2 }
          activity urgent { by doctor; priority 1; takes lognormal(mean = 50min, sd = 25min) }
          activity routine { by doctor; takes lognormal(mean = 35min, sd = 20min) }
          activity drip { by nurse; takes uniform(20min, 50min) }
          flow seq { xor { urgent weight 1; routine weight 3 }; drip }
        }""",
    "works": """
        process Works {
          param demand = 1
          calendar early { mon..fri 06:00..14:00 }
          calendar late { mon..fri 14:00..22:00 }
          calendar both { mon..fri 06:00..22:00 }
          arrive every exponential(30min / demand) during both
          resource ann { during early }
          resource bo { during early }
          resource cy { during late }
          pool fitter { members ann, bo, cy }
          activity fit { by fitter; takes triangular(10min, 25min, 55min); at closing finish }
          activity dry { capacity 3; takes uniform(40min, 70min) }
          flow seq { fit; dry }
        }""",
    "desk": """
        process Desk {
          param demand = 1
          param agent_size = 3
          arrive every exponential(20min / demand)
          data channel = choice({"web": 0.6, "phone": 0.4})
          pool agent { size agent_size }
          pool expert { size 1 }
          activity log { by agent; takes if channel == "web" then 4min else exponential(15min) }
          activity solve { by agent; takes exponential(20min) }
          activity ask { wait exponential(1h); by agent; takes 5min }
          activity review { by expert; takes exponential(12min) }
          activity bill { by agent; takes uniform(2min, 8min) }
          flow seq {
            log
            loop { do solve; redo ask weight 1; exit tau weight 3 }
            par { review; bill }
          }
        }""",
    "kiln": """
        process Kiln {
          param demand = 1
          arrive every exponential(20min / demand)
          pool potter { size 2 }
          pool kiln { size 1 }
          activity glaze { by potter; takes exponential(25min) }
          activity fire { by kiln; batch 6 within 3h; takes uniform(50min, 70min) }
          flow seq { glaze; fire }
        }""",
}


@cache
def truth(name):
    return langsim.parse(MODELS[name])


def quietly(log, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return langsim.discover(log, **options)


@cache
def found(name):
    return quietly(langsim.simulate(truth(name), cases=8000, seed=1))


def cycle(model, cases=40_000):
    return langsim.summary(langsim.simulate(model, cases=cases, seed=2)).cycle_time


def activity(model, name):
    return next(activity for activity in model.activities if activity.name == name)
