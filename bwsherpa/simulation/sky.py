"""A source with every parameter fixed: absorption × (column × cyclotron lines + iron line)."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwsherpa import paper
from bwsherpa.errors import InputError
from bwsherpa.kernel import absorption, lines, spectrum
from bwsherpa.kernel.bins import Bins
from bwsherpa.kernel.constants import CYCLOTRON_KEV
from bwsherpa.parameters import (
    ABSORPTION,
    BECKER_WOLFF,
    COLUMN,
    CYCLOTRON_LINE,
    EMISSION_LINE,
    NORMS,
    Parameter,
    defaults,
)

Floats = NDArray[np.float64]

# The transmission at points and over bins.
LINE_SHAPES = {
    "exponential": (lines.cyclotron_line, lines.cyclotron_line_over),
    "linear": (lines.linear_cyclotron_line, lines.linear_cyclotron_line_over),
}


def describe(name: str) -> Parameter:
    """The unit and limits of a parameter, named as in a fit."""
    stem, _, last = name.partition("_")
    if name in BECKER_WOLFF or name in ABSORPTION:
        return {**BECKER_WOLFF, **ABSORPTION}[name]
    if re.fullmatch("line[1-9]", stem) and last in CYCLOTRON_LINE:
        return CYCLOTRON_LINE[last]
    if stem == "iron" and last in EMISSION_LINE:
        return EMISSION_LINE[last]
    known = [*BECKER_WOLFF, *ABSORPTION]
    known += [f"line1_{n}" for n in CYCLOTRON_LINE] + [f"iron_{n}" for n in EMISSION_LINE]
    raise InputError(f"there is no parameter {name!r}; there are {', '.join(known)}, line2_...")


class Sky:
    """One of the paper's models, or else the default continuum, with the user's changes."""

    def __init__(
        self, source: str | None, changes: Mapping[str, Any], line_shape: str | None = None
    ) -> None:
        values = defaults(BECKER_WOLFF) | {"nH": 0.0, "covering": 1.0}
        self.source = None
        if source is not None:
            try:
                model = paper.source(source)
            except ValueError as error:
                raise InputError(str(error)) from None
            self.source = model.name
            values |= model.continuum | {"nH": model.nH}
            values |= {f"line1_{n}": model.cyclotron_line[n] for n in ("sigma", "strength")}
            values |= {f"iron_{n}": value for n, value in model.iron_line.items()}
        self.line_shape = line_shape or ("exponential" if source is None else "linear")
        if self.line_shape not in LINE_SHAPES:
            raise InputError(f"the line shape is {' or '.join(LINE_SHAPES)}, not {line_shape!r}")

        for name, value in changes.items():
            parameter = describe(name)
            try:
                values[name] = parameter.validate(value)
            except (TypeError, ValueError) as error:
                raise InputError(name.removesuffix(parameter.name) + str(error)) from None

        self.values = {name: float(values[name]) for name in (*BECKER_WOLFF, *ABSORPTION)}
        stems = {name.partition("_")[0] for name in values}
        self._lines = sorted(stem for stem in stems if stem.startswith("line"))
        self._iron = "iron" in stems
        values = {"line1_energy": CYCLOTRON_KEV * values["B"]} | values
        for name in (f"{stem}_{last}" for stem in self._lines for last in CYCLOTRON_LINE):
            if name not in values:
                raise InputError(f"{name} must be given too")
            self.values[name] = float(values[name])
        for last, parameter in EMISSION_LINE.items() if self._iron else ():
            self.values[f"iron_{last}"] = float(values.get(f"iron_{last}", parameter.default))

    def at(self, energy: Floats) -> dict[str, Floats]:
        """Each component at Earth, after lines and absorption, in photons/(cm² s keV)."""
        solved, norms = self._solve()
        through = self._absorbed(absorption.cross_section(energy))
        scale = spectrum.dilution(self.values["D"]) * self.line_transmission(energy) * through
        parts = {
            name: scale * solved.at(energy, tuple(alone))
            for name, alone in zip(spectrum.SOURCES, np.diag(norms), strict=True)
        }
        if self._iron:
            parts["iron"] = through * lines.emission_line(energy, *self.line("iron"))
        return parts

    def over(self, lo: Floats, hi: Floats) -> Floats:
        """The total at Earth in each bin, in photons/(cm² s)."""
        solved, norms = self._solve()
        flux = spectrum.dilution(self.values["D"]) * solved.over(Bins(lo, hi), norms)
        for stem in self._lines:
            flux *= LINE_SHAPES[self.line_shape][1](lo, hi, *self.line(stem))
        if self._iron:
            flux += lines.emission_line_over(lo, hi, *self.line("iron"))
        return flux * self._absorbed(absorption.mean_cross_section(lo, hi))

    def line_transmission(self, energy: Floats) -> Floats:
        through = np.ones_like(energy)
        for stem in self._lines:
            through *= LINE_SHAPES[self.line_shape][0](energy, *self.line(stem))
        return through

    def line(self, stem: str) -> tuple[float, float, float]:
        """A line's energy, sigma, and strength or flux."""
        energy, sigma, size = (v for name, v in self.values.items() if name.startswith(stem))
        return energy, sigma, size

    def _solve(self) -> tuple[spectrum.Spectrum, Any]:
        solved = spectrum.solve(*(self.values[name] for name in COLUMN))
        return solved, tuple(self.values[name] for name in NORMS)

    def _absorbed(self, cross_section: Floats) -> Floats:
        return absorption.transmission(cross_section, self.values["nH"], self.values["covering"])
