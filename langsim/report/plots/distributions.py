"""The distributions behind the time measures of a comparison, overlaid."""

from datetime import timedelta

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from langsim.comparison.comparison import Comparison
from langsim.comparison.histograms import Histograms
from langsim.eventlog.clock import DAY, WEEK, to_duration, to_micros
from langsim.model.definitions import DAYS
from langsim.report.plots.canvas import Plot, add_legend, overlay, say, time_unit
from langsim.views import number

_BARS = 60
_TAIL = 0.99
_ORDER = ("ctd", "red", "car", "aed", "ced")


def distributions_plot(comparison: Comparison) -> Plot:
    histograms = comparison.histograms()
    names = [name for name in _ORDER if name in histograms]
    if not names:
        return say("This comparison has no measure of time.")
    # An odd one out, which is the week where all five are there, gets a whole row.
    mosaic = [(names[i : i + 2] * 2)[:2] for i in range(0, len(names), 2)]

    def paint(figure: Figure) -> None:
        for name, axes in figure.subplot_mosaic(mosaic).items():  # type: ignore[arg-type]
            painter = _week if name == "ced" else _dates if name in ("aed", "car") else _durations
            painter(axes, histograms[str(name)])
            value = f"{name} {number(getattr(comparison, str(name)), 3)} {comparison.unit(name)}"
            axes.set_title(f"{comparison.meaning(name).capitalize()} ({value})")
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        add_legend(figure)

    return Plot(2.3 * len(mosaic) + 0.3, paint)


def _regrouped(counts: Histograms, first: int, last: int, step: int) -> tuple[np.ndarray, ...]:
    """Edges in microseconds and both counts, `step` bins to a bar. The last bar takes the tail."""
    bars = (last - first) // step + 1
    index = np.minimum((counts.bins - first) // step, bars - 1)
    edges = counts.origin + (first + step * np.arange(bars + 1)) * counts.width
    return edges, *(np.bincount(index, side, bars) for side in (counts.real, counts.simulated))


def _durations(axes: Axes, counts: Histograms) -> None:
    reach = (
        np.searchsorted(np.cumsum(c), _TAIL * c.sum()) for c in (counts.real, counts.simulated)
    )
    last = int(counts.bins[max(reach)])
    edges, real, simulated = _regrouped(counts, 0, last, last // _BARS + 1)
    unit, name = time_unit(to_duration(int(edges[-1])))
    overlay(axes, edges / to_micros(unit), real, simulated)
    tail = counts.origin + int(counts.bins[-1]) * counts.width >= edges[-1]
    axes.set_xlabel(name + " (the last bar holds all that is longer)" * bool(tail))


def _dates(axes: Axes, counts: Histograms) -> None:
    first, last = int(counts.bins[0]), int(counts.bins[-1])
    step = (last - first) // _BARS + 1
    # Bars of whole weeks or days, or the weekends would show as a false rhythm.
    for period in (WEEK // counts.width, DAY // counts.width):
        if period and step > period / 3:
            step = -(-step // period) * period
            break
    edges, real, simulated = _regrouped(counts, first, last, step)
    overlay(axes, dates.date2num(edges.astype("datetime64[us]")), real, simulated)
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _week(axes: Axes, counts: Histograms) -> None:
    edges, real, simulated = _regrouped(counts, 0, 167, 1)
    overlay(axes, edges / to_micros(timedelta(days=1)), real, simulated)
    axes.set_xticks(range(8), [""] * 8)
    axes.set_xticks(np.arange(7) + 0.5, [day.capitalize() for day in DAYS], minor=True)
    axes.set(xlim=(0, 7), xlabel="hours of the week, in UTC")
    axes.grid(axis="x")
