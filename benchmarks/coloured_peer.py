"""The queueing net of `benchmarks.coloured` in SimPN. Prints its figures as JSON."""

import json
import random
import sys
import time

from simpn.simulator import SimProblem, SimToken


def main(minutes: float, gap: float) -> None:
    random.seed(1)
    net = SimProblem(debugging=False)
    arriving, line, free, busy = map(net.add_var, ("arriving", "line", "free", "busy"))
    arriving.put(1)
    for server in (1, 2, 3):
        free.put(server)

    def arrive(n):
        return [SimToken(n + 1, delay=random.expovariate(1 / gap)), SimToken(n)]

    def start(n, server):
        return [SimToken((n, server), delay=random.expovariate(1 / 12))]

    def finish(work):
        return [SimToken(work[1])]

    net.add_event([arriving], [arriving, line], arrive)
    net.add_event([line, free], [busy], start)
    net.add_event([busy], [free], finish)
    firings, began = 0, time.process_time()
    while net.clock <= minutes and net.step():
        firings += 1
    print(json.dumps({"firings": firings, "seconds": time.process_time() - began}))


if __name__ == "__main__":
    main(float(sys.argv[1]), float(sys.argv[2]))
