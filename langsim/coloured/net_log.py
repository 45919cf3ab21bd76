"""The log of a coloured net, with what the run counted."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import timedelta

from langsim.diagnostics import counted
from langsim.eventlog.log import Log, Rows
from langsim.views import Block, Table, Text, cell


@dataclass(frozen=True, eq=False, repr=False)
class NetLog(Log):
    """The events of the `log` lines, and the figures of the run after its warm-up.

    `throughput` is per second and `mean_tokens` is averaged over time, so their values are None
    where no time passed. `dead` says that nothing could have fired any more.
    """

    firings: Mapping[str, int] = field(default_factory=dict)
    throughput: Mapping[str, float | None] = field(default_factory=dict)
    mean_tokens: Mapping[str, float | None] = field(default_factory=dict)
    duration: timedelta = timedelta()
    dead: bool = False

    @classmethod
    def fields(cls) -> tuple[str, ...]:
        return (*Log.fields(), "firings", "throughput", "mean_tokens", "steps", "duration", "dead")

    @property
    def steps(self) -> int:
        return sum(self.firings.values())

    def with_events(self, rows: Rows, offsets: Rows) -> Log:
        plain = Log(**{part.name: getattr(self, part.name) for part in fields(Log)})
        return plain.with_events(rows, offsets)

    def view(self) -> list[Block]:
        line = f"A run of {counted(self.steps, 'firing')}"
        line += f" in {cell(self.duration)}" if self.duration else " in which no time passed"
        line += ", to a dead marking." if self.dead else "."
        fired = [(name, count, self.throughput[name]) for name, count in self.firings.items()]
        blocks: list[Block] = [Text(line)]
        blocks.append(Table(["transition", "firings", "per second"], fired, limit=20))
        if self.duration:
            blocks.append(Table(["place", "mean tokens"], list(self.mean_tokens.items()), limit=20))
        return blocks + (super().view() if self.cases else [])
