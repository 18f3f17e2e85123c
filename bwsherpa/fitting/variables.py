"""The parameters of a fit: which exist, which are free, and between what limits."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import sqrt

from ..errors import InputError
from ..kernel.constants import CYCLOTRON_KEV
from ..parameters import ABSORPTION, BECKER_WOLFF, CYCLOTRON_LINE, EMISSION_LINE, Parameter
from .options import FitOptions

Range = tuple[float, float]

LINE_WINDOW = 0.2  # a line may move by this fraction of the energy given

SOFT_KT = Parameter("kT", "keV", 0.15, (0.03, 2), (1e-3, 100), "temperature of the soft excess")
SOFT_LUMINOSITY = Parameter(
    "luminosity", "1e36 erg / s", 1, (0, 1e5), (0, 1e12), "luminosity of the soft excess"
)
_CONSTANT = Parameter("constant", "", 1, (0.1, 10), (1e-6, 1e6), "cross-normalisation")

# Starts are drawn a little inside the soft limits; the descents may go anywhere within them.
_STARTS = {
    "xi": (0.5, 10.0),
    "delta": (0.1, 15.0),
    "B": (0.5, 10.0),
    "Te": (1.0, 15.0),
    "r0": (10.0, 2000.0),
    "Mdot": (0.03, 100.0),
}


@dataclass(frozen=True)
class Variable:
    """One parameter of a fit. Searches move in ln(value + shift), so that zero is in reach."""

    name: str
    unit: str
    value: float  #: if free, only a suggestion
    limits: Range
    hard: Range
    starts: Range  #: where starting values are drawn
    shift: float = 0.0
    frozen: bool = False
    suggested: bool = False  #: the user gave the value
    tied: bool = False  #: follows B

    @property
    def free(self) -> bool:
        return not (self.frozen or self.tied)


def constant_names(instruments: Sequence[str]) -> list[str]:
    """Name each spectrum's constant after its instrument, numbering any repeats."""
    names: list[str] = []
    for instrument in instruments:
        stem = "constant_" + (re.sub(r"[^A-Za-z0-9]+", "_", instrument).strip("_") or "spectrum")
        candidates = (stem if n == 1 else f"{stem}_{n}" for n in range(1, len(instruments) + 2))
        names.append(next(name for name in candidates if name not in names))
    return names


def variables(
    options: FitOptions, constants: Sequence[str], brightness: float = 1.0
) -> tuple[Variable, ...]:
    """Build the parameters. ``brightness`` is the data's rough photon flux, in 1/(cm2 s)."""
    table = {v.name: v for v in _defaults(options, constants, brightness)}
    values = dict(options.values)
    if options.distance is not None:
        values["D"] = options.distance
    for name in (*values, *options.limits, *options.freeze, *options.thaw):
        if name not in table:
            raise InputError(_unknown(str(name), list(table)))

    for name, variable in table.items():
        frozen = name in options.freeze or (variable.frozen and name not in options.thaw)
        table[name] = _adjusted(variable, values.get(name), options.limits.get(name), frozen)
    if options.lines and options.tie_line:
        table["B"], table["line1_energy"] = _tie(table["B"], table["line1_energy"], options)
    _keep_order(table, options)
    return tuple(_settled(variable) for variable in table.values())


def _defaults(options: FitOptions, constants: Sequence[str], brightness: float) -> list[Variable]:
    def new(name: str, row: Parameter, **changes: object) -> Variable:
        limits: Range = changes.get("limits", row.soft)  # type: ignore[assignment]
        base = Variable(name, row.unit, row.default, limits, row.hard, limits, frozen=row.frozen)
        return replace(base, **changes)  # type: ignore[arg-type]

    found = []
    for name, row in BECKER_WOLFF.items():
        if name.endswith("_norm"):
            found.append(new(name, row, starts=(0, 3), shift=0.05))
        else:
            found.append(new(name, row, starts=_STARTS.get(name, row.soft)))
    if options.distance is not None:  # if thawed, it starts near the value given
        near = (options.distance / 2, options.distance * 2)
        found = [replace(v, starts=near) if v.name == "D" else v for v in found]

    found += [
        new("nH", ABSORPTION["nH"], starts=(0, 60), shift=0.05),
        new(
            "covering",
            ABSORPTION["covering"],
            starts=(0.3, 1),
            shift=1,
            frozen=not options.partial_covering,
        ),
    ]
    if options.partial_covering:  # a partial absorber is rarely thin
        found[-2] = replace(found[-2], shift=1)

    for number, (energy, window) in enumerate(_windows(options.lines), 1):
        centre, width, strength = CYCLOTRON_LINE.values()
        try:
            centre.check(energy)
        except ValueError as error:
            raise InputError(f"line {error}") from None
        found += [
            new(f"line{number}_energy", centre, value=energy, limits=window),
            new(
                f"line{number}_sigma",
                width,
                value=0.15 * energy,
                limits=(0.02 * energy, 0.7 * energy),
                starts=(0.06 * energy, 0.4 * energy),
            ),
            new(
                f"line{number}_strength",
                strength,
                value=0.2 * energy,
                limits=(0, 4 * energy),
                starts=(0.02 * energy, energy),
                shift=0.05 * energy,
            ),
        ]

    if options.iron:
        centre, width, flux = EMISSION_LINE.values()
        found += [
            new("iron_energy", centre, limits=(5.7, 7.2), starts=(5.9, 7.0)),
            new("iron_sigma", width, limits=(1e-3, 1), starts=(0.1, 0.5), shift=0.1),
            new("iron_flux", flux, starts=(0, 0.03 * brightness), shift=0.01 * brightness),
        ]
    if options.soft_blackbody:
        distance = options.distance or options.values.get("D", BECKER_WOLFF["D"].default)
        # What a photon flux of `brightness` at 1 keV amounts to, in 1e36 erg/s.
        like = 0.2 * brightness * max(distance, 1e-3) ** 2
        found += [
            new("soft_kT", SOFT_KT, starts=(0.06, 1.2)),
            new("soft_luminosity", SOFT_LUMINOSITY, starts=(0, 3 * like), shift=0.05 * like),
        ]
    for index, name in enumerate(constants):
        found.append(new(name, _CONSTANT, starts=(0.9, 1.1), frozen=index == 0))
    return found


def _windows(energies: Sequence[float]) -> list[tuple[float, Range]]:
    """Give each line a range of energies that stops halfway to its neighbours."""
    if any(a == b for a, b in pairwise(energies)):
        raise InputError("two lines are given the same energy")
    walls = [0.0, *(sqrt(a * b) for a, b in pairwise(energies)), float("inf")]
    return [
        (e, (max(e * (1 - LINE_WINDOW), below), min(e * (1 + LINE_WINDOW), above)))
        for e, (below, above) in zip(energies, pairwise(walls), strict=False)
    ]


def _adjusted(
    variable: Variable, value: float | None, limits: Sequence[float | None] | None, frozen: bool
) -> Variable:
    """Apply the user's value, limits and freezing. A value widens default limits to hold it."""
    name, (least, most) = variable.name, variable.hard
    given_low, given_high = limits or (None, None)
    for number in (value, given_low, given_high):
        if number is not None and not least <= number <= most:
            unit = f" (in {variable.unit})" if variable.unit else ""
            raise InputError(f"{name} must be between {least:g} and {most:g}{unit}, not {number:g}")

    low, high = variable.limits
    if value is not None:
        low, high = min(low, value), max(high, value)
    low = low if given_low is None else given_low
    high = high if given_high is None else given_high
    if low >= high:
        raise InputError(f"the limits of {name} must rise, not {low:g} to {high:g}")
    if value is None and frozen:
        value = variable.value
    if value is not None and not low <= value <= high:
        raise InputError(f"{name} is {value:g}, outside its limits of {low:g} to {high:g}")
    return replace(
        variable,
        value=variable.value if value is None else value,
        limits=(low, high),
        frozen=frozen,
        suggested=value is not None,
    )


def _tie(field: Variable, line: Variable, options: FitOptions) -> tuple[Variable, Variable]:
    """Make B carry whatever was asked of the first line's energy, which then follows it."""
    low, high = (energy / CYCLOTRON_KEV for energy in line.limits)
    wanted = line.value / CYCLOTRON_KEV
    untie = f"the first line is tied to B, at {CYCLOTRON_KEV} B keV; --untie-line frees it"

    if {"B", "line1_energy"} <= set(options.values) and abs(field.value / wanted - 1) > 1e-9:
        raise InputError(f"B = {field.value:g} and line1_energy = {line.value:g} clash: {untie}")
    # Frozen without a value, B takes that of the line.
    value = options.values.get("B", wanted)
    own_low, own_high = options.limits.get("B", (None, None))
    if not field.hard[0] <= wanted <= field.hard[1]:
        raise InputError(f"B must be between {field.hard[0]:g} and {field.hard[1]:g}, but {untie}")
    limits = (max(low, own_low or field.hard[0]), min(high, own_high or field.hard[1]))
    fixed = field.frozen or line.frozen or line.suggested or "B" in options.values
    if limits[0] >= limits[1] or (fixed and not limits[0] <= value <= limits[1]):
        raise InputError(
            f"B must be between {low:.4g} and {high:.4g} for a line near "
            f"{options.lines[0]:g} keV: {untie}"
        )
    frozen = field.frozen or line.frozen
    field = replace(field, value=value, limits=limits, starts=limits, suggested=fixed)
    energies = (limits[0] * CYCLOTRON_KEV, limits[1] * CYCLOTRON_KEV)
    line = replace(line, value=value * CYCLOTRON_KEV, limits=energies, frozen=frozen, tied=True)
    return replace(field, frozen=frozen), line


def _keep_order(table: dict[str, Variable], options: FitOptions) -> None:
    lines = [table[f"line{n + 1}_energy"] for n in range(len(options.lines))]
    for below, above in pairwise(lines):
        top = below.value if below.frozen else below.limits[1]
        bottom = above.value if above.frozen else above.limits[0]
        if top > bottom * (1 + 1e-12):
            raise InputError(
                f"{below.name} may reach {top:.4g} keV and {above.name} {bottom:.4g} keV, "
                "so the lines could swap: limit them to ranges that do not overlap"
            )


def _settled(variable: Variable) -> Variable:
    """Bring the value and the range of starts inside the limits."""
    low, high = variable.limits
    starts = (max(variable.starts[0], low), min(variable.starts[1], high))
    return replace(
        variable,
        value=min(max(variable.value, low), high),
        starts=starts if starts[0] < starts[1] else variable.limits,
    )


def _unknown(name: str, known: list[str]) -> str:
    alike = [k for k in known if k.lower() == name.lower().replace(".", "_")]
    if not alike and not re.match(r"line\d|iron|soft", name):
        alike = difflib.get_close_matches(name, known, 1)
    hint = f"did you mean {alike[0]}?" if alike else f"it has {', '.join(known)}"
    return f"this model has no parameter {name}: {hint}"
