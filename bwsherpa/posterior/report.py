"""A posterior as text for a terminal."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..constraints.derived import QUANTITIES
from ..fitting.estimates import Estimate
from ..fitting.report import _FLUXES, HEADLINE, _aligned, _bullet, _estimates, labels
from .run import R_HAT
from .summary import Marginal

if TYPE_CHECKING:
    from .result import Posterior


def banner(posterior: "Posterior") -> str:
    """Return what must stand on every view of a posterior that cannot be taken at face value."""
    found = labels(posterior)  # type: ignore[arg-type]
    return ", ".join(found if posterior.converged else [*found, "NOT CONVERGED"])


def text(posterior: "Posterior") -> str:
    """Return the full report."""
    band, derived = "{:.4g}-{:.4g} keV".format(*posterior.flux_band), posterior.derived
    notes = {"free": "", "frozen": "frozen", "tied": "tied to B"}
    parameters = [
        (
            name,
            each,
            "returns its prior" * (name in posterior.prior_dominated) or notes[each.status],
        )
        for name, each in posterior.parameters.items()
    ]
    priors = [
        (name, each.prior) for name, each in (posterior.parameters | derived).items() if each.prior
    ]
    priors += [(name, "must hold") for name in posterior.settings["assume"]]
    chances = [(name, f"{chance:.0%}") for name, chance in posterior.assumptions.items()]
    warnings = posterior.warnings
    sections = [
        [banner(posterior)] if banner(posterior) else [],
        ["Priors", *_aligned(priors, "<<")],
        _table("Parameters (medians and 68% credible intervals)", parameters),
        _table("The column", ((n, derived[n], QUANTITIES[n].description) for n in HEADLINE)),
        _table(
            "Fluxes and luminosities",
            ((name, derived[name], note.format(band=band)) for name, note in _FLUXES.items()),
        ),
        ["Probability that each assumption of the model holds", *_aligned(chances, "<>")],
        ["Warnings" if warnings else "No warnings", *map(_bullet, warnings)],
        _ending(posterior),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _ending(posterior: "Posterior") -> list[str]:
    settings = posterior.settings
    numbers = (
        f"The worst parameter has {posterior.effective_samples:.0f} effective samples "
        f"({settings['effective_samples']} wanted) and an R-hat of {posterior.r_hat:.3f} "
        f"(at most {R_HAT} wanted)."
    )
    if posterior.converged:
        return [f"Converged after {posterior.evaluations} evaluations.", numbers]
    budget = f"{settings[posterior.stopped]:.10g} {posterior.stopped.removeprefix('max_')}"
    return [
        f"NOT CONVERGED: the budget of {budget} ended first. Do not quote these intervals.",
        numbers,
        "To carry on, run again in the same output folder with a larger budget.",
    ]


def _table(title: str, entries: Iterable[tuple[str, Marginal, str]]) -> list[str]:
    def estimate(m: Marginal) -> Estimate:
        return Estimate(
            value=m.median, error=None, low=m.low, high=m.high, unit=m.unit, status=m.status
        )

    return _estimates(title, ((name, estimate(each), note) for name, each, note in entries))
