"""The distributions of stochastic nets, whose parameters ProM and pm4py read differently."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from langsim.diagnostics import Diagnostic
from langsim.formats.draws import Law, law_expression
from langsim.formats.quantities import duration
from langsim.model.expressions import Binary, Expr, call, expression

Dialect = Literal["prom", "pm4py"]

# ProM stores these as the observations themselves.
SAMPLED = ("HISTOGRAM", "GAUSSIAN_KERNEL", "LOGSPLINE", "BERNSTEIN_EXPOLYNOMIAL")
_COUNTS = {"DETERMINISTIC": 1, "EXPONENTIAL": 1, "UNIFORM": 2, "NORMAL": 2, "WEIBULL": 2}
_COUNTS |= {"LOGNORMAL": 2, "GAMMA": 2}
KNOWN = (*_COUNTS, *SAMPLED)
WRITTEN = ("fixed", "exponential", "uniform", "normal", "gamma", "lognormal")
_QUANTILES = 41


def revealed_dialect(kind: str, values: Sequence[float]) -> Dialect | None:
    """The dialect that the number of parameters gives away, if it does."""
    if kind in ("LOGNORMAL", "GAMMA"):
        return "pm4py" if len(values) == 3 else "prom"
    return None


def time_of(kind: str, values: Sequence[float], dialect: Dialect, unit: float) -> Expr:
    """The duration that a distribution stands for, its times being in units of `unit` seconds."""
    if kind in SAMPLED and values:
        steps = np.linspace(0, 1, min(_QUANTILES, max(len(values), 2)))
        points = np.quantile(np.maximum(values, 0), steps).tolist()
        return call("quantiles", [duration(point * unit) for point in points])
    shift = 0.0
    if revealed_dialect(kind, values) == "pm4py":
        shape, shift, scale = values
        if scale <= 0:
            raise Diagnostic(f"the scale of {kind} must be above 0")
        values = (math.log(scale), shape) if kind == "LOGNORMAL" else (shape, scale)
    if len(values) != (wanted := _COUNTS.get(kind, 1)):
        raise Diagnostic(f"{kind} needs {wanted} parameters, but has {len(values)}")
    if kind == "WEIBULL":
        return call("weibull", values[0], duration(values[1] * unit))
    law = _law(kind, values, dialect)
    scaled = Law(law.name, tuple(value * unit for value in law.values), low=-shift * unit)
    drawn = law_expression(scaled)
    if not shift:
        return drawn
    return Binary("+" if shift > 0 else "-", drawn, expression(duration(abs(shift) * unit)))


def _law(kind: str, values: Sequence[float], dialect: Dialect) -> Law:
    match kind, values:
        case "EXPONENTIAL", [rate] if dialect == "pm4py":
            if rate <= 0:
                raise Diagnostic("the rate of EXPONENTIAL must be above 0")
            return Law("exponential", (1 / rate,))
        case "UNIFORM", [low, width] if dialect == "pm4py":
            return Law("uniform", (low, low + width))
        case "GAMMA", [shape, scale]:
            return Law("gamma", (shape * scale, math.sqrt(abs(shape)) * scale))
        case "LOGNORMAL", [mu, sigma]:
            mean = math.exp(min(mu + sigma * sigma / 2, 300))
            return Law("lognormal", (mean, mean * math.sqrt(math.expm1(min(sigma * sigma, 300)))))
    return Law("fixed" if kind == "DETERMINISTIC" else kind.lower(), tuple(values))


def parameters_of(law: Law, dialect: Dialect) -> tuple[str, tuple[float, ...]]:
    """The type and parameters, in seconds, of a law of one of the kinds that are `WRITTEN`."""
    match law.name, law.values:
        case "exponential", [mean] if mean > 0:
            return "EXPONENTIAL", (mean if dialect == "prom" else 1 / mean,)
        case "uniform", [low, high]:
            return "UNIFORM", (low, high if dialect == "prom" else high - low)
        case "normal", [mean, sd]:
            return "NORMAL", (mean, sd)
        case "gamma", [mean, sd] if mean > 0 and sd > 0:
            shape, scale = (mean / sd) ** 2, sd * sd / mean
            return "GAMMA", (shape, scale) if dialect == "prom" else (shape, 0, scale)
        case "lognormal", [mean, sd] if mean > 0 and sd > 0:
            sigma = math.sqrt(math.log1p((sd / mean) ** 2))
            mu = math.log(mean) - sigma * sigma / 2
            return "LOGNORMAL", (mu, sigma) if dialect == "prom" else (sigma, 0, math.exp(mu))
    return "DETERMINISTIC", law.values[:1]
