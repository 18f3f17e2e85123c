"""The tables and plot of ``bwsherpa spectrum``."""

from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.table import Table
from matplotlib.figure import Figure

from bwsherpa import Column, __version__
from bwsherpa.parameters import COLUMN, NORMS
from bwsherpa.plotting import plot_spectrum
from bwsherpa.simulation.sky import Floats, Sky, describe

FORMAT = 1


def column_of(sky: Sky) -> Column:
    return Column(**{name: sky.values[name] for name in (*COLUMN, *NORMS)})


def spectrum_table(sky: Sky, energy: Floats) -> Table:
    table = Table({"energy": energy * u.keV}, meta=_meta(sky))
    for name, values in sky.at(energy).items():
        table[name.replace(" ", "_")] = values * u.Unit("ph / (cm2 s keV)")
    return table


def escaping(sky: Sky) -> tuple[float, float]:
    """The luminosity left after the cyclotron lines (eq. 131), and its ratio to GMṀ/R."""
    luminosity = sky.model.luminosity(sky.values)
    return luminosity, luminosity / column_of(sky).accretion_luminosity.to_value("erg / s")


def energy_flux(sky: Sky, band: tuple[float, float]) -> float:
    """At Earth, as absorbed, in erg/(cm² s)."""
    edges = np.geomspace(*band, 20_001)
    photons = sky.over(edges[:-1], edges[1:])
    return float(photons @ (edges[:-1] + edges[1:]) / 2 * u.keV.to(u.erg))


def write(sky: Sky, energy: Floats, folder: Path) -> None:
    spectrum_table(sky, energy).write(folder / "spectrum.ecsv")

    physics = column_of(sky).table()
    physics.meta = _meta(sky)
    luminosity, ratio = escaping(sky)
    physics.add_row(("luminosity_with_lines", luminosity, "erg / s", "after the cyclotron lines"))
    physics.add_row(("luminosity_ratio_with_lines", ratio, "", "that, over the accretion power"))
    physics.meta["assumptions"] = [str(each) for each in column_of(sky).assumptions().values()]
    physics.write(folder / "column.ecsv")

    # Its own grid, so that a short table still gives smooth curves and a narrow line shows.
    fine = np.geomspace(energy[0], energy[-1], 800)
    if sky.model.iron:
        line = sky.values["iron_energy"] + sky.values["iron_sigma"] * np.linspace(-6, 6, 61)
        fine = np.union1d(fine, line[(line > fine[0]) & (line < fine[-1])])
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    ax = plot_spectrum(sky.at(fine), fine, ax=figure.subplots())
    ax.set_title(f"Model of {sky.source or 'an accretion column'} at {sky.values['D']:g} kpc")
    figure.savefig(folder / "spectrum.png", dpi=150)


def _meta(sky: Sky) -> dict[str, object]:
    return {
        "format": FORMAT,
        "bwsherpa": __version__,
        "source": sky.source,
        "line_shape": sky.model.line_shape,
        "parameters": {n: {"value": v, "unit": describe(n).unit} for n, v in sky.values.items()},
    }
