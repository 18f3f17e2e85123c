"""What each model component computes. The astropy and Sherpa models both wrap these."""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple
from weakref import WeakKeyDictionary

from . import parameters
from .constraints import Column
from .kernel import absorption, lines
from .kernel.arrays import Array
from .kernel.bins import Bins
from .kernel.spectrum import dilution, solve, solve_layer

Values = Sequence[float]  # in the order of the component's table


class Component(NamedTuple):
    """An additive component gives photons/(cm² s), per keV or per bin; the others a fraction."""

    table: parameters.Table
    additive: bool
    at: Callable[[Values, Array], Array]
    over: Callable[[Values, Bins], Array]


def check_energies(energy: Array) -> None:
    """Raise ValueError unless every energy is a finite number, zero or more."""
    if energy.size and not (energy.min() >= 0 and energy.max() < inf):
        bad = energy[~((energy >= 0) & (energy < inf))].flat[0]
        raise ValueError(f"energy must be finite and not negative, not {bad:g} keV")


def _continuum(p: Values) -> tuple:
    xi, delta, B, Mdot, Te, r0, D, mass, radius, bb, cyc, ff = p
    scale = dilution(D)
    return solve(xi, delta, B, Mdot, Te, r0, mass, radius), (bb * scale, cyc * scale, ff * scale)


def _layer(p: Values) -> tuple:
    xi, delta, B, Mdot, Te, r0, D, mass, radius, height, norm = p
    return solve_layer(xi, delta, B, Mdot, Te, r0, mass, radius, height), (norm * dilution(D),)


def _comptonized(table: parameters.Table, solution: Callable[[Values], tuple]) -> Component:
    def at(p: Values, energy: Array) -> Array:
        spectrum, norms = solution(p)
        return spectrum.at(energy, norms)

    def over(p: Values, bins: Bins) -> Array:
        spectrum, norms = solution(p)
        return spectrum.over(bins, norms)

    return Component(table, True, at, over)


def _line(
    table: parameters.Table, additive: bool, at: Callable[..., Array], over: Callable[..., Array]
) -> Component:
    def over_bins(p: Values, bins: Bins) -> Array:
        check_energies(bins.hi)  # Bins admits an infinite edge, over which no mean exists
        return over(bins.lo, bins.hi, *p)

    return Component(table, additive, lambda p, energy: at(energy, *p), over_bins)


# An entry lives as long as its grid stays in the kernel's bounded cache.
_cross_sections: WeakKeyDictionary[Bins, Array] = WeakKeyDictionary()


def _cross_section(bins: Bins) -> Array:
    sigma = _cross_sections.get(bins)
    if sigma is None:
        check_energies(bins.hi)
        sigma = _cross_sections[bins] = absorption.mean_cross_section(bins.lo, bins.hi)
    return sigma


BECKER_WOLFF = _comptonized(parameters.BECKER_WOLFF, _continuum)
CYCLOTRON_LAYER = _comptonized(parameters.CYCLOTRON_LAYER, _layer)
CYCLOTRON_LINE = _line(
    parameters.CYCLOTRON_LINE, False, lines.cyclotron_line, lines.cyclotron_line_over
)
LINEAR_CYCLOTRON_LINE = _line(
    parameters.LINEAR_CYCLOTRON_LINE,
    False,
    lines.linear_cyclotron_line,
    lines.linear_cyclotron_line_over,
)
EMISSION_LINE = _line(parameters.EMISSION_LINE, True, lines.emission_line, lines.emission_line_over)
ABSORPTION = Component(
    parameters.ABSORPTION,
    False,
    lambda p, energy: absorption.transmission(absorption.cross_section(energy), *p),
    lambda p, bins: absorption.transmission(_cross_section(bins), *p),
)


def column(values: dict[str, float]) -> Column:
    """Return the Column of a continuum or a layer, given its parameters by name."""
    arguments = {name: value for name, value in values.items() if name != "D"}
    if "height" in arguments:
        arguments |= dict.fromkeys(parameters.NORMS, 0.0)
        arguments["layer_height"] = arguments.pop("height")
        arguments["layer_norm"] = arguments.pop("norm")
    return Column(**arguments)
