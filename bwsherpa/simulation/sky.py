"""The model that `bwsherpa fit` fits, with every parameter fixed."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwsherpa import paper
from bwsherpa.errors import InputError
from bwsherpa.fitting.options import LINE_SHAPES
from bwsherpa.fitting.source import Grid, Source
from bwsherpa.fitting.variables import SOFT_KT, SOFT_LUMINOSITY
from bwsherpa.kernel.constants import CYCLOTRON_KEV
from bwsherpa.parameters import (
    ABSORPTION,
    BECKER_WOLFF,
    CYCLOTRON_LINE,
    EMISSION_LINE,
    Parameter,
    defaults,
)

Floats = NDArray[np.float64]

_ALWAYS = {**BECKER_WOLFF, **ABSORPTION}
_OPTIONAL = {
    **{f"line{n}_{last}": row for n in range(1, 10) for last, row in CYCLOTRON_LINE.items()},
    **{f"iron_{last}": row for last, row in EMISSION_LINE.items()},
    **{f"soft_{row.name}": row for row in (SOFT_KT, SOFT_LUMINOSITY)},
}


def describe(name: str) -> Parameter:
    """The unit and limits of a parameter, named as in a fit."""
    known = _ALWAYS | _OPTIONAL
    if name not in known:
        shown = ", ".join(n for n in known if not re.match("line[3-9]", n))
        raise InputError(f"there is no parameter {name!r}; there are {shown}")
    return known[name]


class Sky:
    """One of the paper's models, or else the default continuum, with the user's changes."""

    def __init__(
        self, source: str | None, changes: Mapping[str, Any], line_shape: str | None = None
    ) -> None:
        given = defaults(_ALWAYS) | {"nH": 0.0}
        self.source = None
        if source is not None:
            try:
                model = paper.source(source)
            except ValueError as error:
                raise InputError(str(error)) from None
            self.source = model.name
            given |= model.continuum | {"nH": model.nH}
            given |= {f"line1_{n}": model.cyclotron_line[n] for n in ("sigma", "strength")}
            given |= {f"iron_{n}": value for n, value in model.iron_line.items()}
        shape = line_shape or ("exponential" if source is None else "linear")
        if shape not in LINE_SHAPES:
            raise InputError(f"the line shape is {' or '.join(LINE_SHAPES)}, not {shape!r}")

        for name, value in changes.items():
            parameter = describe(name)
            try:
                given[name] = parameter.validate(value)
            except (TypeError, ValueError) as error:
                raise InputError(name.removesuffix(parameter.name) + str(error)) from None

        stems = {name.partition("_")[0] for name in given}
        lines = max((int(stem[4:]) for stem in stems if stem.startswith("line")), default=0)
        stems |= {f"line{n + 1}" for n in range(lines)}
        self.model = Source(lines, shape, iron="iron" in stems, soft_blackbody="soft" in stems)
        implied = {f"iron_{last}": EMISSION_LINE[last].default for last in ("energy", "sigma")}
        given = {"line1_energy": CYCLOTRON_KEV * given["B"]} | implied | given
        needed = [*_ALWAYS, *(name for name in _OPTIONAL if name.partition("_")[0] in stems)]
        if missing := [name for name in needed if name not in given]:
            raise InputError(f"{', '.join(missing)} must be given too")
        self.values = {name: float(given[name]) for name in needed}

    def over(self, lo: Floats, hi: Floats) -> Floats:
        """The total at Earth in each bin, in photons/(cm² s)."""
        return self.model.photons(Grid(lo, hi), self.values)

    def at(self, energy: Floats) -> dict[str, Floats]:
        """The total and each component at Earth, as absorbed, in photons/(cm² s keV)."""
        # The mean over so narrow a bin is the value at its centre.
        grid = Grid(energy * (1 - 1e-7), energy * (1 + 1e-7))
        parts = {"total": self.model.photons(grid, self.values)}
        parts |= self.model.components(grid, self.values)
        return {name: photons / (grid.hi - grid.lo) for name, photons in parts.items()}
