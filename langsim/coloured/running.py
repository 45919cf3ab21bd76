"""The simulator's loop: check what has changed, fire, and move time when nothing is enabled."""

import math
from collections.abc import Callable, Iterable
from heapq import heappop, heappush
from itertools import count
from random import Random

from langsim.coloured.contenders import Contender
from langsim.coloured.context import TICKS_PER_SECOND
from langsim.coloured.joins import weighted
from langsim.coloured.recording import Recorder
from langsim.coloured.rules import CompiledNet, Put
from langsim.coloured.stores import Spot
from langsim.diagnostics import Diagnostic
from langsim.model.colour_sets import Token
from langsim.model.evaluate import Frame

Firing = Callable[[int], Iterable[Contender]]


class Run:
    """One run of a net. `burst` counts the firings since time last moved."""

    def __init__(self, net: CompiledNet, rng: Random) -> None:
        self.net = net
        self.now = self.since = self.burst = 0
        self.dead = False
        self.spots = [Spot(site.fifo) for site in net.sites]
        net.world.size = lambda place: self.spots[place].size
        self._chance = rng.random
        self.contenders = [Contender(rule, self.spots, rng.random) for rule in net.rules]
        self.recorder = Recorder(net, self.spots)
        self._readers: list[list[Contender]] = [[] for _ in net.sites]
        self._counters: list[list[Contender]] = [[] for _ in net.sites]
        for contender in self.contenders:
            for site, _ in contender.rule.inputs.by_place():
                self._readers[site.index].append(contender)
            for place in contender.rule.counted:
                self._counters[place].append(contender)
        self._pending: list[tuple[int, int, int, Token, int]] = []
        self._order = count().__next__
        self._ready: dict[Contender, None] = {}
        self._racing: dict[Contender, None] = {}
        self._stale: Iterable[Contender] = self.contenders
        self._firings = {contender: self._firing(contender) for contender in self.contenders}
        self._put(net.starting_tokens(), 0)

    def restart_counts(self) -> None:
        """Count from now on."""
        self.since = self.now
        for spot in self.spots:
            spot.moment = spot.size * self.now
        for contender in self.contenders:
            contender.firings = 0

    def advance(self, steps: int, until: float) -> int:
        """Fire up to `steps` times before the instant `until`, and give the number of firings."""
        ready, racing, firings = self._ready, self._racing, self._firings
        stale, done = self._stale, 0
        while True:
            for contender in stale:
                if contender.check() is not contender.enabled:
                    pool = racing if contender.rule.races else ready
                    if contender.enabled:
                        del pool[contender]
                    else:
                        pool[contender] = None
                    contender.enabled = not contender.enabled
            stale = ()
            if done == steps or self.now >= until:
                break
            if len(ready) == 1:
                (chosen,) = ready
            elif ready:
                chosen = self._draw(ready)
            elif racing and (winner := self._race(until)):
                chosen = winner
            elif self._pending and self._pending[0][0] < until:
                stale = self._release()
                continue
            else:
                self._idle(until)
                break
            stale = firings[chosen](self.now)
            chosen.firings += 1
            self.burst += 1
            done += 1
        self._stale = ()
        self.dead = not (ready or racing or self._pending)
        return done

    def _idle(self, until: float) -> None:
        if until < math.inf:
            self.now = self.net.world.now = int(until)
            self.burst = 0

    def _draw(self, ready: Iterable[Contender]) -> Contender:
        top = max([contender.priority for contender in ready])
        best = [contender for contender in ready if contender.priority == top]
        return best[weighted([contender.weight for contender in best], self._chance)]

    def _race(self, until: float) -> Contender | None:
        """The winner, unless a token comes first. The race has no memory, so it can start anew."""
        racers = list(self._racing)
        rates = [contender.weight for contender in racers]
        wait = -math.log(1.0 - self._chance()) / sum(rates) * TICKS_PER_SECOND
        at = self.now + round(min(wait, 1e60))
        if at >= until or (self._pending and self._pending[0][0] <= at):
            return None
        if at > self.now:
            self.now = self.net.world.now = at
            self.burst = 0
        return racers[weighted(rates, self._chance) if len(racers) > 1 else 0]

    def _release(self) -> Iterable[Contender]:
        """Move time to the next delayed tokens, and give the rules that may want them."""
        pending = self._pending
        now = pending[0][0]
        self.now = self.net.world.now = now
        self.burst = 0
        stale: dict[Contender, None] = {}
        while True:
            _, _, place, token, copies = heappop(pending)
            spot = self.spots[place]
            spot.store.add(token, copies)
            for watcher in spot.watchers:
                watcher.add(token, copies)
            more = pending and pending[0][0] == now
            if not more and not stale:
                return self._readers[place]
            stale.update(dict.fromkeys(self._readers[place]))
            if not more:
                return stale

    def _put(self, puts: list[Put], now: int) -> None:
        for place, token, copies, delay in puts:
            spot = self.spots[place]
            spot.size += copies
            spot.moment += now * copies
            if delay:
                heappush(self._pending, (now + delay, self._order(), place, token, copies))
            else:
                spot.store.add(token, copies)
                for watcher in spot.watchers:
                    watcher.add(token, copies)

    def _affected(self, contender: Contender, outputs: Iterable[int]) -> list[Contender]:
        rule = contender.rule
        taken = [demand.site.index for demand in rule.inputs.demands if demand.taken]
        changed = [*taken, *(output.place for output in rule.outputs)]
        stale = [reader for place in (*taken, *outputs) for reader in self._readers[place]]
        stale += [counter for place in changed for counter in self._counters[place]]
        return list(dict.fromkeys([contender, *stale]))

    def _firing(self, contender: Contender) -> Firing:
        """A function that fires a rule and gives those that must be checked again."""
        rule, spots, put = contender.rule, self.spots, self._put
        bind, work_out, record = contender.bind, rule.puts, self.recorder.for_rule(rule)
        demands = [demand for demand in rule.inputs.demands if demand.taken]
        picked = [(spots[d.site.index], d.pick.slot) for d in demands if d.pick]
        others = [(spots[d.site.index], d.tokens) for d in demands if not d.pick]
        surely = self._affected(contender, (o.place for o in rule.outputs if not o.delay))
        at_most = self._affected(contender, (o.place for o in rule.outputs))
        # A delay that turns out to be 0 offers its token at once, to more rules than `surely`.
        doubtful = {o.place for o in rule.outputs if set(self._readers[o.place]) - set(surely)}

        def fire(now: int) -> Iterable[Contender]:
            frame: Frame = bind()
            try:
                puts = work_out(frame)
                event = record and record.describe(frame, puts)
            except (Diagnostic, RecursionError) as error:
                raise rule.blame(error, frame) from None
            if others:
                for spot, taken in [(spot, tokens(frame)) for spot, tokens in others]:
                    for token, copies in taken:
                        _take(spot, token, copies, now)
            for spot, slot in picked:
                _take(spot, frame[slot], 1, now)
            if record and event:
                record.keep(event, now)
            put(puts, now)
            if doubtful:
                for place, _, _, delay in puts:
                    if not delay and place in doubtful:
                        return at_most
            return surely

        return fire


def _take(spot: Spot, token: Token, copies: int, now: int) -> None:
    spot.size -= copies
    spot.moment -= now * copies
    spot.store.remove(token, copies)
    for watcher in spot.watchers:
        watcher.remove(token, copies)
