"""A loan process, and the seven changes that Chapela-Campa et al. (2023) make to theirs."""

import langsim

_TEMPLATE = """\
process Loan {{
  calendar office {{ mon..sun {hours} }}
  arrive every {gap} during office

  pool clerk {{ size {large}; during office }}
  pool credit {{ size {large}; during office }}
  pool appraiser {{ size {small}; during office }}
  pool investigator {{ size {large}; during office }}
  pool officer {{ size {large}; during office }}
  pool manager {{ size {small}; during office }}

{activities}

  flow seq {{
    loop {{
      do check
      redo seq {{ return_form; receive_update }} weight {faulty:g}
      exit tau weight {complete:g}
    }}
    {checks} {{ history; appraise; launder }}
    assess
    xor {{
      reject weight {unfit:g}
      seq {{
        offer
        verify
        xor {{ approve weight {eligible:g}; cancel weight {unfit:g} }}
      }} weight {eligible:g}
    }}
  }}
}}
"""
# Each activity's pool, and its mean duration in minutes.
_WORK = {
    "check": ("clerk", 12),
    "return_form": ("clerk", 5),
    "receive_update": ("clerk", 10),
    "history": ("credit", 22),
    "appraise": ("appraiser", 22),
    "launder": ("investigator", 22),
    "assess": ("officer", 15),
    "reject": ("officer", 5),
    "offer": ("officer", 10),
    "verify": ("manager", 8),
    "approve": ("manager", 5),
    "cancel": ("clerk", 5),
}
_DELAYED = ("assess", "reject", "offer", "verify")

CHANGES = {
    "sequence": {"checks": "seq"},
    "gateways": {"checks": "seq", "faulty": 0.75, "eligible": 0.3},
    "arrivals": {"gap": "13min"},
    "durations": {"slow": 1.25},
    "contention": {"staff": 0.5},
    "calendar": {"hours": "14:00..22:00"},
    "waiting": {"delay": "4h"},
}


def _text(
    checks="par",
    faulty=0.1,
    eligible=0.8,
    gap="10min",
    slow=1,
    staff=1,
    hours="09:00..17:00",
    delay=None,
):
    activities = []
    for name, (pool, minutes) in _WORK.items():
        wait = f"wait {delay}; " if delay and name in _DELAYED else ""
        takes = f"normal({slow * minutes:g}min, {slow * minutes / 5:g}min)"
        activities.append(f"  activity {name} {{ {wait}by {pool}; takes {takes} }}")
    return _TEMPLATE.format(
        hours=hours,
        gap=gap,
        large=round(8 * staff),
        small=round(4 * staff),
        activities="\n".join(activities),
        faulty=faulty,
        complete=1 - faulty,
        checks=checks,
        eligible=eligible,
        unfit=1 - eligible,
    )


def loan_text(change=None):
    """The source of the process, with one of `CHANGES` or as it was."""
    return _text(**CHANGES[change]) if change else _text()


def loan(change=None):
    """The process, with one of `CHANGES` or as it was."""
    return langsim.parse(loan_text(change))
