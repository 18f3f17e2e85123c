"""Cells in x = ln(chi), laid outward from a seed source until its spectrum has died away.

The solution is a sum of parts whose slopes are known before solving. A cell spans a fixed number
of e-folds of the steepest part that matters there. Each width is a continuous function of the
parameters and the first node sits on the source's edge, so no cell holds a cusp and the spectrum
is smooth in the parameters.
"""

from math import exp, log, sqrt
from typing import NamedTuple

from .seeds import Seed

# Tuned together on random columns for a worst error near 2e-6; `benchmarks/validate.py` checks it.
FOLDS = 2.6  # e-folds in a cell
EDGE = 1.0  # cells for each e-fold of distance from the source's edge, where high modes live
PEAK = 2.2  # the same, from the Wien peak
FADE = 12.0  # a part this many e-folds below the solution may have cells e times wider
EXACT = 21.0  # e-folds below the peak after which the cells widen
END = 31.0  # e-folds below the peak at which the mesh ends


class Side(NamedTuple):
    """The mesh on one side of a seed, and how the spectrum goes on past it."""

    nodes: list[float]  # outward, without the seed's own
    rate: float  # of the spectrum's decay at the end, in e-folds per unit x
    bend: float  # d(rate)/dx there
    source_rate: float  # of the source's decay at the end


def lay_out(seed: Seed, direction: int, delta: float, slowest: float, fastest: float) -> Side:
    """Lay cells above (+1) or below (-1) a seed, for modes with m from `slowest` to `fastest`."""
    decay = None if seed.edge and direction < 0 else seed.decay
    peak = 3 + delta  # of the Wien hump, chi^peak exp(-chi), on which slow photons pile up
    x_peak, peak_width = log(peak), peak**-0.5
    chi, x = seed.chi, log(seed.chi)
    # How far the hump may stand above the spectrum at the seed, plus the constant in its shape.
    gain = log((chi + 2 * peak) / slowest) + peak * (1 - x_peak)

    drift = direction * (chi - peak) / 2
    layer = 1.0  # distance from the edge, plus the thickness of the fastest mode's layer at it
    lead = 0.0  # e-folds by which the photons of the local source outnumber those from afar
    if seed.edge:
        layer = min(1.0, 2 / (drift + sqrt(drift * drift + fastest)))
    elif drift > 0 and direction > 0:
        lead = max(chi - peak * x - gain, 0.0)  # a hot, smooth source sends none upward

    nodes: list[float] = []
    depth = forced = 0.0
    while True:
        # Photons from afar die away as exp(k x), with k^2 + a k = m; local ones as their source.
        drift = direction * (chi - peak) / 2
        rate = free = drift + sqrt(drift * drift + slowest)
        if decay:
            forced = direction * decay(chi)
            if lead > 0:
                rate = free * exp(-lead / FADE)
                # Against a strong drift the elements lose an order.
                other = (
                    forced * (2 - forced / (2 * drift))
                    if 2 * drift > forced > 0 and direction > 0
                    else forced
                )
            else:
                other = forced * exp(lead / FADE)
            if other > rate:
                rate = other
        if depth > END:
            break
        if drift < 0 or lead > 0:
            below = chi - peak * x - gain - (depth if drift > 0 else 0.0)
            other = 2 * abs(drift) * (exp(-below / FADE) if below > 0 else 1.0)
            if other > rate:
                rate = other

        width = (
            (rate / FOLDS) ** 2
            + (EDGE / layer) ** 2
            + (PEAK / (abs(x - x_peak) + peak_width)) ** 2
            + 0.1
        ) ** -0.5
        if depth > EXACT:
            width *= 1 + (depth - EXACT) / FADE

        if decay:
            behind = lead if lead < 0 else 0.0
            lead = (behind if forced > free else lead) + (free - forced) * width
            depth += forced * width - behind + (lead if lead < 0 else 0.0)
        else:
            depth += free * width
        layer += width
        x += direction * width
        chi = exp(x)
        nodes.append(x)

    rate = min(forced, free) if lead > 0 else free
    if direction > 0:
        bend = chi / max(seed.warmth, 1.0)
        return Side(nodes, rate + bend / (rate + bend), bend, forced)
    limit = peak / 2 + sqrt(peak**2 / 4 + slowest)  # of `free`, as chi goes to 0
    return Side(nodes, rate, 0.0 if lead > 0 else rate - limit, forced)
