"""The model's assumptions, tested on one column's numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..parameters import COLUMN

# The paper writes "~" for these two; the factors are our reading of it.
CRITICAL_FACTOR = 2.0
BALANCE_FACTOR = 1.5


@dataclass(frozen=True)
class Assumption:
    """One assumption of the model, and whether a column meets it."""

    name: str  #: a fixed identifier, such as ``"energy_balance"``
    held: bool
    statement: str  #: what is assumed, in words
    numbers: str  #: the values that decide it

    def __bool__(self) -> bool:
        return self.held

    def __str__(self) -> str:
        return f"{'held' if self.held else 'BROKEN'}: {self.statement} ({self.numbers})"


def verdicts(parameters: Mapping[str, float], d: Mapping[str, float]) -> dict[str, bool]:
    """Say which assumptions hold, given the column's parameters and its derived values."""
    critical = d["accretion_luminosity"] / d["critical_luminosity"]
    return {
        "cross_sections": d["sigma_par"] < d["sigma_bar"] < d["sigma_perp"],
        "mound_below_top": d["tau_th"] < d["tau_max"],
        "trapping": d["tau_max"] <= d["tau_trap"],
        "column_radius": parameters["r0"] * 100 <= d["r0_max"],
        "critical_luminosity": 1 / CRITICAL_FACTOR <= critical <= CRITICAL_FACTOR,
        "energy_balance": 1 / BALANCE_FACTOR <= d["luminosity_ratio"] <= BALANCE_FACTOR,
        "diffusion": d["tau_perp"] > 1,
        "one_temperature": d["t_ei"] < min(d["t_ic"], d["t_dyn"]),
        "soft_limits": not _outside_soft_limits(parameters),
    }


def assess(parameters: Mapping[str, float], d: Mapping[str, float]) -> dict[str, Assumption]:
    """Return the `verdicts` with their words and numbers."""
    words = {
        "cross_sections": (
            "sigma_par < sigma_bar < sigma_perp",
            f"{d['sigma_par_ratio']:.3g}, {d['sigma_bar_ratio']:.3g} and 1 Thomson",
        ),
        "mound_below_top": (
            "the mound ends below the top of the column",
            f"tau_th = {d['tau_th']:.3g}, tau_max = {d['tau_max']:.3g}",
        ),
        "trapping": (
            "the column ends below the trapping height",
            f"tau_max = {d['tau_max']:.3g}, tau_trap = {d['tau_trap']:.3g}",
        ),
        "column_radius": (
            "the column is no wider than the magnetosphere allows",
            f"r0 = {parameters['r0']:.4g} m, limit {d['r0_max'] / 100:.4g} m",
        ),
        "critical_luminosity": (
            f"the accretion luminosity is within a factor {CRITICAL_FACTOR:g} of critical",
            f"{d['accretion_luminosity']:.3g} against {d['critical_luminosity']:.3g} erg/s",
        ),
        "energy_balance": (
            f"the column radiates its accretion power, within a factor {BALANCE_FACTOR:g}",
            f"it radiates {d['luminosity_ratio']:.3g} times G M Mdot / R",
        ),
        "diffusion": (
            "the column is opaque sideways",
            f"tau_perp = {d['tau_perp']:.3g} at the sonic point",
        ),
        "one_temperature": (
            "electrons and ions couple faster than they cool or fall",
            f"t_ei = {d['t_ei']:.2g}, t_ic = {d['t_ic']:.2g}, t_dyn = {d['t_dyn']:.2g} s",
        ),
        "soft_limits": (
            "the parameters are inside the soft limits, where accuracy is promised",
            "; ".join(_outside_soft_limits(parameters)) or "none is outside",
        ),
    }
    held = verdicts(parameters, d)
    return {name: Assumption(name, bool(held[name]), *words[name]) for name in held}


def _outside_soft_limits(parameters: Mapping[str, float]) -> list[str]:
    return [
        f"{name} = {parameters[name]:g} is outside {p.soft[0]:g} to {p.soft[1]:g}"
        for name, p in COLUMN.items()
        if not p.soft[0] <= parameters[name] <= p.soft[1]
    ]
