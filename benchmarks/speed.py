"""Time bwsherpa beside XSPEC's bwcycl, and show how its cost grows. Run by `make bench`."""

import resource
import sys
import time
import tracemalloc
from itertools import count
from pathlib import Path

import numpy as np
import peer
from harness import header, row
from threadpoolctl import threadpool_limits

from bwsherpa.astropy_models import BeckerWolff1D
from bwsherpa.sherpa_models import BeckerWolff

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import kernel_checks as checks

MODEL = BeckerWolff()
SOURCES = checks.REFERENCE[:3]
HER_X1 = checks.column_of(SOURCES[0])
EDGES = peer.NUSTAR_EDGES
_calls = count(1)


def heading(title, *cells):
    print(f"\n{title}\n")
    header(*cells)


def nudged(column):
    """Move every parameter, toward Her X-1's and so inside its limits, so that no cache helps."""
    step = 1e-10 * next(_calls)
    return {name: x * (1 + (step if x <= HER_X1[name] else -step)) for name, x in column.items()}


def values(column, **others):
    given = column | others
    return [given.get(par.name, par.val) for par in MODEL.pars]


def ours(edges, column, **others):
    return MODEL.calc(values(column, **others), edges[:-1], edges[1:])


def our_call(column, edges=EDGES):
    p = values(nudged(column))
    return lambda: MODEL.calc(p, edges[:-1], edges[1:])


def their_call(column, blackbody):
    column = nudged(column)
    return lambda: peer.bwcycl(EDGES, column, blackbody=blackbody)


def race(makers, rounds, calls):
    """Give each maker's median seconds a call. They take turns, in runs of `calls` calls."""
    times = [[] for _ in makers]
    for _ in range(rounds):
        for make, repeats, record in zip(makers, calls, times, strict=True):
            for call in [make() for _ in range(repeats)]:
                start = time.perf_counter()
                call()
                record.append(time.perf_counter() - start)
    return np.array([np.median(record) for record in times])


def memory_growth(make):
    """Give the MB by which ten calls raise the process's peak resident memory."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for _ in range(10):
        make()()
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / unit


def errors(case):
    """Give each code's worst error against the reference, in thin bins at its energies."""
    column, D = checks.column_of(case), case["parameters"]["D"]
    energy = np.array(case["energy"])
    inside = (energy > 3) & (energy <= 80)
    energy = energy[inside]
    sources = ("blackbody", "cyclotron", "bremsstrahlung")
    expected = sum(np.array(case[source]) for source in sources)[inside]
    lows, highs = energy * (1 - 1e-5), energy * (1 + 1e-5)
    coarse = EDGES[np.abs(EDGES[:, None] / energy - 1).min(axis=1) > 1e-4]
    edges = np.sort(np.concatenate([coarse, lows, highs]))
    both = ours(edges, column, D=D), peer.isolated(peer.bwcycl, edges, column, D)
    return [np.abs(y[edges.searchsorted(lows)] / (highs - lows) / expected - 1).max() for y in both]


def against_bwcycl():
    heading("Worst error of the total against the reference, 5-80 keV", "", "bwsherpa", "bwcycl")
    for case in SOURCES:
        row(case["name"], *(f"{error:.1e}" for error in errors(case)))

    heading("Growth of peak memory in ten calls", "bwsherpa", "bwcycl")
    makers = lambda: our_call(HER_X1), lambda: their_call(HER_X1, 1.0)
    row(*(f"{peer.isolated(memory_growth, make):.1f} MB" for make in makers))

    heading(
        "Median time of a call on 4096 bins, and bwcycl's over ours",
        *("", "bwsherpa, all sources", "bwcycl, no blackbody", "ratio", "bwcycl, all", "ratio"),
    )
    ratios = []
    for case in SOURCES:
        column = checks.column_of(case)
        makers = [
            lambda column=column: our_call(column),
            lambda column=column: their_call(column, 0.0),
            lambda column=column: their_call(column, 1.0),
        ]
        us, part, whole = 1e3 * race(makers, 15, [40, 40, 1])
        ratios.append([part / us, whole / us])
        cells = f"{part:.2f} ms", f"{part / us:.1f}", f"{whole:.0f} ms", f"{whole / us:.0f}"
        row(case["name"], f"{us:.2f} ms", *cells)
    part, whole = np.exp(np.log(ratios).mean(axis=0))
    row("geometric mean", "", "", f"{part:.1f}", "", f"{whole:.0f}")


def over_her_x1(make, rounds):
    her, other = race([lambda: our_call(HER_X1), make], rounds, [2, 2])
    return other / her


def across_the_limits():
    heading("Cost of a call, over Her X-1's", "", "median", "worst")
    for name, limits in ("soft", checks.SOFT), ("hard", checks.HARD):
        columns = checks.corners(limits) + checks.draws(limits, 500, seed=1)
        makers = [lambda column=column: our_call(column) for column in columns]
        costs = np.array([over_her_x1(make, 1) for make in makers])
        # Time the dearest again, since one slow call may be the machine's doing.
        worst = max(over_her_x1(makers[i], 5) for i in costs.argsort()[-10:])
        row(f"{name} limits: 256 corners, 500 draws", f"{np.median(costs):.1f}", f"{worst:.1f}")
    rescaled = over_her_x1(lambda: lambda: ours(EDGES, HER_X1, D=next(_calls) % 9 + 1), 50)
    row("only `D` or a norm changed", f"{rescaled:.2f}", "")


def with_more_bins():
    heading("Her X-1 on more bins", "bins", "time", "peak memory, with a new grid")
    grids = [np.geomspace(0.1, 300, 10**power + 1) for power in (3, 4, 5, 6)]
    peaks = []
    for edges in grids:
        tracemalloc.start()
        our_call(HER_X1, edges)()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    makers = [lambda edges=edges: our_call(HER_X1, edges) for edges in grids]
    for edges, seconds, peak in zip(grids, race(makers, 7, [5] * 4), peaks, strict=True):
        row(f"{edges.size - 1:,}", f"{1e3 * seconds:.1f} ms", f"{peak / 1e6:.1f} MB")


def as_a_model_set():
    columns = checks.draws(checks.SOFT, 1000, seed=2)
    models = BeckerWolff1D(
        **{name: [column[name] for column in columns] for name in checks.SOFT},
        **{name: np.ones(1000) for name in ("D", "bb_norm", "cyc_norm", "ff_norm")},
        n_models=1000,
    )
    seconds = race([lambda: lambda: models(EDGES[1:], model_set_axis=False)], 3, [1])[0]
    print(f"\nAn astropy model set of 1000 columns at 4096 energies: {seconds:.2f} s")


if __name__ == "__main__":
    peer.load()
    with threadpool_limits(1):
        against_bwcycl()
        across_the_limits()
        with_more_bins()
        as_a_model_set()
