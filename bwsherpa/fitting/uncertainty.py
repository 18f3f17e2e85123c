"""68% intervals of parameters and derived quantities.

A profile interval holds the values that a quantity takes while the statistic stays within 1 of
its minimum, with every parameter free to compensate inside its limits. Unlike a covariance
error, it follows curved valleys and stops at limits.
"""

from collections.abc import Mapping
from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from .derived import Gauge
from .descent import Point, descend
from .objective import Objective
from .source import Values
from .statistics import Array
from .workers import Workers

Intervals = dict[str, tuple[float, float]]

_BETTER = 0.1  # a profile that falls this far below the best fit has found a better one
_MOST_PROBES = 14
_WIDEST = 50.0  # e-folds


class _Probe(NamedTuple):
    moved: float  # how far the quantity is from its best value
    part: float  # the root of the rise in the statistic, over the rise allowed
    point: Point


class _Task(NamedTuple):
    start: Point
    least: float
    spread: Array  # the covariance at the start
    what: Gauge | Array  # a gauge, or the direction of a coordinate
    side: int


def covariance(objective: Objective, x: Array) -> Array:
    """Return the covariance of ``x``. The limits enter as a wide prior, so that it is finite."""
    width = objective.upper - objective.lower
    stacked = np.vstack([objective.jacobian(x) * width, np.eye(x.size)])
    _, singular, rows = np.linalg.svd(stacked, full_matrices=False)
    root = width[:, None] * rows.T / singular
    return root @ root.T


def linear_intervals(objective: Objective, x: Array, gauges: Mapping[str, Gauge]) -> Intervals:
    """Return covariance intervals, symmetric in the logarithm and cut at the limits."""
    spread = covariance(objective, x)
    sigma = np.sqrt(spread.diagonal())
    low, high = objective.vector(x - sigma), objective.vector(x + sigma)
    found = {n: (float(low[i]), float(high[i])) for i, n in enumerate(objective.problem.names)}
    values = objective.values(x)
    for name, gauge in gauges.items():
        gradient = objective.gradient(gauge.logarithm(), x)
        factor = exp(min(sqrt(max(gradient @ spread @ gradient, 0)), _WIDEST))
        value = gauge.function(values)
        found[name] = (min(value / factor, value * factor), max(value / factor, value * factor))
    return found


def profile(
    objective: Objective, workers: Workers, start: Point, least: float, gauges: Mapping[str, Gauge]
) -> tuple[list[Array], Point | None]:
    """Push each parameter, then each gauge, both ways until the statistic is ``least`` + 1.

    ``start`` is a minimum below that. Return the ends, and any better fit that turns up.
    """
    names, spread = objective.problem.names, covariance(objective, start.x)
    axes = list(np.eye(start.x.size)[: len(names)])
    mixed = _independent(objective, start.x, axes, [g.logarithm() for g in gauges.values()])
    workers.stage("Finding errors", 2 * (len(names) + len(mixed)))
    ends: list[Array] = []
    for batch in (axes, mixed):
        tasks = [_Task(start, least, spread, what, side) for what in batch for side in (-1, 1)]
        found = workers.map(_end, objective, tasks)
        ends += [point.x for point in found]
        lowest = min(found, key=lambda point: point.cost, default=start)
        if lowest.cost < least - _BETTER:
            return ends, lowest
    return ends, None


def envelope(samples: list[Values]) -> Intervals:
    """Return the range of each quantity over fits that all lie within the interval."""
    return {
        name: (min(s[name] for s in samples), max(s[name] for s in samples)) for name in samples[0]
    }


def _independent(
    objective: Objective, x: Array, axes: list[Array], gauges: list[Gauge]
) -> list[Gauge]:
    """Drop each gauge that is a power of a parameter or of another, and so shares its ends."""
    directions, kept = list(axes), []
    for gauge in gauges:
        gradient = objective.gradient(gauge, x)
        length = np.linalg.norm(gradient)
        if np.abs(np.array(directions) @ gradient).max() < (1 - 1e-9) * length:
            directions.append(gradient / length)
            kept.append(gauge)
    return kept


def _end(objective: Objective, task: _Task) -> Point:
    """Find one end of an interval, by pulling on the quantity with a spring and fitting again.

    The root of the rise in the statistic is nearly linear in the pull, which guides the next.
    """
    start, least, spread, what, side = task
    allowed = least + 1 - start.cost

    def read(x: Array) -> float:
        return what.function(objective.values(x)) if isinstance(what, Gauge) else float(what @ x)

    origin = read(start.x)
    if isinstance(what, Gauge):
        gradient, room = objective.gradient(what, start.x), _WIDEST
    else:
        limit = objective.upper if side > 0 else objective.lower
        gradient, room = what, side * (read(limit) - origin)
    reach = min(sqrt(max(allowed * float(gradient @ spread @ gradient), 0)), room, 0.5)

    inside, outside = _Probe(0.0, 0.0, start), None
    for _ in range(_MOST_PROBES):
        if not reach > 1e-10:
            break
        # Overshoot a limit, so that the spring rests on it.
        target = origin + side * reach * (1.02 if reach >= room else 1)
        pinned = objective.pinned(what, target, reach / 20)
        x = descend(pinned, Point(inside.point.x, damping=1.0), 40, 0.01).x
        point = Point(x, objective.cost(x))
        probe = _Probe(
            side * (read(x) - origin), sqrt(max(point.cost - start.cost, 0) / allowed), point
        )
        if point.cost < least - _BETTER or abs(probe.part - 1) < 0.02:
            return point

        if probe.part > 1:
            outside = probe._replace(moved=max(probe.moved, inside.moved))
        elif reach >= room or probe.moved < inside.moved + 0.3 * (reach - inside.moved):
            # Limits hold the quantity before the data do.
            return point if probe.moved > inside.moved else inside.point
        else:
            inside = probe
        if outside is None:
            reach = min(inside.moved / max(inside.part, 0.3) * 1.05, room)
            continue

        share = (1 - inside.part) / (outside.part - inside.part)
        x = inside.point.x + share * (outside.point.x - inside.point.x)
        if abs((cost := objective.cost(x)) - least - 1) < 0.04 * allowed:
            return Point(x, cost)
        gap = outside.moved - inside.moved
        if gap < 0.02 * outside.moved:
            break
        reach = inside.moved + gap * min(max(share, 0.15), 0.95)
    return inside.point
