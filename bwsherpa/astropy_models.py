"""The models for ``astropy.modeling``.

Bare energies are in keV, and bare parameters in the units that each model lists. Quantities in
any equivalent unit are converted as they are given, so values, bounds and ties are always bare
numbers in those units; ``model.Te.quantity`` has the unit attached.

Additive models give photons/(cm² s keV), whatever the unit of ``x``, and a fit refuses data in
any other unit: `photon_flux` converts them.
"""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from astropy import units as u
from astropy.modeling import Fittable1DModel, Model, Parameter

from . import components, paper, parameters
from .constraints import Column
from .kernel.arrays import Array
from .kernel.constants import CYCLOTRON_KEV

__all__ = [
    "FLUX_UNIT",
    "Absorption1D",
    "BeckerWolff1D",
    "CyclotronLayer1D",
    "CyclotronLine1D",
    "EmissionLine1D",
    "LinearCyclotronLine1D",
    "paper_model",
    "photon_flux",
]

#: The unit of the additive models.
FLUX_UNIT = u.ph / (u.cm**2 * u.s * u.keV)


def _validate(spec: parameters.Parameter, model: Any, value: Any) -> None:
    for number in spec.convert(value).flat:
        spec.check(number)


class _Parameter(Parameter):
    """A parameter kept bare, in its own unit. astropy's keeps any unit, but not for its bounds."""

    _spec: parameters.Parameter
    _unit: Any

    @classmethod
    def of(cls, spec: parameters.Parameter) -> "_Parameter":
        text = f"{spec.description} ({spec.unit})" if spec.unit else spec.description
        parameter = cls(spec.name, text, spec.default, fixed=spec.frozen, bounds=spec.soft)
        parameter._spec = spec
        parameter._validator = partial(_validate, spec)
        return parameter

    def _set_value(self, value: Any) -> None:
        # Assigning a Quantity to a model's attribute sets the unit first, then the number.
        if self._unit is not None:
            value, self._unit = self._spec.convert(value * self._unit), None
        Parameter.value.fset(self, value)

    def _set_quantity(self, quantity: u.Quantity) -> None:
        _validate(self._spec, None, quantity)
        self.value = self._spec.convert(quantity)

    def _set_bounds(self, bounds: tuple[Any, Any]) -> None:
        low, high = (None if end is None else self._spec.convert(end).item() for end in bounds)
        if all(isinstance(end, u.Quantity) and end.unit.is_equivalent(u.AA) for end in bounds):
            low, high = sorted([low, high])  # type: ignore[type-var]  # as energies they swap
        Parameter.bounds.fset(self, (low, high))

    value = property(Parameter.value.fget, _set_value)
    quantity = property(lambda self: self.value * u.Unit(self._spec.unit), _set_quantity)
    bounds = property(Parameter.bounds.fget, _set_bounds)


def _declare(table: parameters.Table) -> list[_Parameter]:
    return [_Parameter.of(spec) for spec in table.values()]


def _kev(x: Any) -> Array:
    """Return bare keV from keV, or from energies, wavelengths or frequencies with a unit."""
    if getattr(x, "unit", None) is not None:
        with np.errstate(divide="ignore"):
            x = u.Quantity(x, dtype=float).to_value(u.keV, u.spectral())
    energy = np.asarray(x, dtype=float)
    components.check_energies(energy)
    return energy


class _Model(Fittable1DModel):
    _component: ClassVar[components.Component]

    _input_units_allow_dimensionless = True
    input_units: ClassVar = {"x": u.keV}
    input_units_equivalencies: ClassVar = {"x": u.spectral()}
    # `evaluate` attaches the unit. A compound takes its left-most part's declared unit for its
    # own, which would make line * continuum dimensionless.
    return_units = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        table = self._component.table
        if len(args) > len(table):
            raise TypeError(f"{type(self).__name__} has only {len(table)} parameters")
        given = dict(zip(table, args, strict=False))
        for name in given.keys() & kwargs.keys():
            raise TypeError(f"{type(self).__name__} got two values for {name}")
        kwargs |= given
        # astropy wants every parameter of a set as an array, even those left at their defaults.
        size = kwargs.get("n_models") or 1
        for name, spec in table.items():
            value = spec.convert(spec.default if kwargs.get(name) is None else kwargs[name])
            kwargs[name] = np.full(size, value) if size > 1 and value.ndim == 0 else value
        super().__init__(**kwargs)

    def prepare_inputs(self, *inputs: Any, **kwargs: Any) -> Any:
        # A table's column has a unit too, which astropy would ignore.
        inputs = tuple(x if isinstance(x, u.Quantity) else _kev(x) for x in inputs)
        return super().prepare_inputs(*inputs, **kwargs)

    def evaluate(self, x: Any, *values: Any) -> Any:
        """Evaluate at ``x`` for these parameter values, which broadcast against it."""
        component = self._component
        if not isinstance(x, u.Quantity) and getattr(x, "unit", None) not in (None, u.keV):
            raise u.UnitsError(
                f"x is a table column in {x.unit}, and fitters ignore the units of columns: "
                "read the table as a QTable"
            )
        energy = _kev(x)
        specs = component.table.values()
        arrays = np.broadcast_arrays(*(s.convert(v) for s, v in zip(specs, values, strict=True)))
        shape = np.broadcast_shapes(energy.shape, arrays[0].shape)
        sets = (1,) * (len(shape) - arrays[0].ndim) + arrays[0].shape
        energy, result = np.broadcast_to(energy, shape), np.empty(shape)
        rows = np.stack(arrays, axis=-1).reshape(-1, len(arrays)).tolist()
        for index, row in zip(np.ndindex(sets), rows, strict=True):
            parameters.check(component.table, row)
            part = tuple(
                i if size > 1 else slice(None) for i, size in zip(index, sets, strict=True)
            )
            result[part] = component.at(row, np.asarray(energy[part]))
        if isinstance(x, u.Quantity):
            return result << (FLUX_UNIT if component.additive else u.one)
        return result

    def _parameter_units_for_data_units(
        self, inputs_unit: dict[str, u.UnitBase], outputs_unit: dict[str, u.UnitBase]
    ) -> dict[str, u.UnitBase]:
        """Refuse data that the fitter, which drops their unit, would misread."""
        unit = outputs_unit.get(self.outputs[0], u.one)
        if self._component.additive:
            if unit not in (FLUX_UNIT, FLUX_UNIT / u.ph, u.one):
                raise u.UnitsError(
                    f"{type(self).__name__} gives {FLUX_UNIT}, but the data need {unit}: convert "
                    "them, and their errors, with bwsherpa.astropy_models.photon_flux(x, y)"
                )
        elif unit == u.percent:  # in a compound, any other unit is the additive parts' affair
            raise u.UnitsError(f"{type(self).__name__} gives a fraction, but the data are in %")
        return {}


class _Comptonized(_Model):
    @property
    def column(self) -> Column:
        """The `~bwsherpa.Column` for the present values, norms included."""
        return components.column({name: getattr(self, name).value for name in self.param_names})


class BeckerWolff1D(_Comptonized):
    """Continuum of an accretion column: Becker & Wolff (2007), all three seed sources.

    The parameters are ``xi``, ``delta``, ``B`` (1e12 G), ``Mdot`` (1e17 g/s), ``Te`` (keV) and
    ``r0`` (m); and, fixed, ``D`` (kpc), ``mass`` (solar), ``radius`` (km), ``bb_norm``,
    ``cyc_norm`` and ``ff_norm``. Their bounds start as the soft limits.

    Examples
    --------
    >>> her_x1 = BeckerWolff1D(Te=6.25e7 * u.K, D=5)
    >>> print(f"{her_x1(10 * u.keV):.3g}")
    0.0142 ph / (keV s cm2)
    """

    _component = components.BECKER_WOLFF
    xi, delta, B, Mdot, Te, r0, D, mass, radius, bb_norm, cyc_norm, ff_norm = _declare(
        _component.table
    )


class CyclotronLayer1D(_Comptonized):
    """The column's cyclotron photons, all injected in one thin layer and then Comptonized.

    It has the parameters of `BeckerWolff1D`, with ``height`` (in units of the sonic point's) and
    ``norm`` in place of the three norms.
    """

    _component = components.CYCLOTRON_LAYER
    xi, delta, B, Mdot, Te, r0, D, mass, radius, height, norm = _declare(_component.table)


class CyclotronLine1D(_Model):
    """Multiplicative cyclotron line, exp(-τ) with a Gaussian τ, equal to XSPEC's gabs.

    ``energy``, ``sigma`` and ``strength`` (the area under τ) are in keV.
    """

    _component = components.CYCLOTRON_LINE
    energy, sigma, strength = _declare(_component.table)


class LinearCyclotronLine1D(_Model):
    """Multiplicative cyclotron line, 1 - τ clipped at zero, as in the paper's eq. 132.

    ``energy``, ``sigma`` and ``strength`` (the area under τ) are in keV.
    """

    _component = components.LINEAR_CYCLOTRON_LINE
    energy, sigma, strength = _declare(_component.table)


class EmissionLine1D(_Model):
    """Additive Gaussian line (eq. 133).

    ``energy`` and ``sigma`` are in keV, ``flux`` in photons/(cm² s).
    """

    _component = components.EMISSION_LINE
    energy, sigma, flux = _declare(_component.table)


class Absorption1D(_Model):
    """Multiplicative photoelectric absorption: Wilms, Allen & McCray (2000), as XSPEC's tbabs.

    ``nH`` (1e22/cm²) lies in front of the fraction ``covering`` (fixed at 1) of the source.
    """

    _component = components.ABSORPTION
    nH, covering = _declare(_component.table)


def photon_flux(x: Any, y: u.Quantity) -> u.Quantity:
    """Convert a flux density, or its error, to `FLUX_UNIT`.

    ``y`` is in photons or energy, per energy, frequency or wavelength (such as Jy), or is νFν.
    ``x`` is where it was measured: keV, or a Quantity.
    """
    energy, y = _kev(x) * u.keV, u.Quantity(y)
    per_kev = [1, *(energy.to(unit, u.spectral()) / energy for unit in (u.Hz, u.AA))]
    to_photons = [1, u.ph, u.ph / energy]
    for factor in [*(a * b for a in per_kev for b in to_photons), u.ph / energy**2]:
        if (y * factor).unit.is_equivalent(FLUX_UNIT):
            return (y * factor).to(FLUX_UNIT)
    raise u.UnitConversionError(f"'{y.unit}' is not a flux density in photons or energy")


def _cyclotron_energy(model: Model) -> float:
    """Tie to the first continuum's B, wherever later compounding has moved it."""
    leaves = (model[i] for i in range(model.n_submodels))
    return CYCLOTRON_KEV * next(m for m in leaves if isinstance(m, BeckerWolff1D)).B.value


def paper_model(name: str) -> Model:
    """Return the paper's complete model of "Her X-1", "LMC X-4" or "Cen X-3".

    It is ``bw * line + iron``, times ``absorber`` for Cen X-3. Reach a component by its name, as
    in ``model["bw"].column``. The line's energy is tied to ``B``; astropy applies ties in fits.
    """
    source = paper.source(name)
    line = LinearCyclotronLine1D(**source.cyclotron_line, name="line")
    line.energy.tied = _cyclotron_energy
    model = BeckerWolff1D(**source.continuum, name="bw") * line
    model += EmissionLine1D(**source.iron_line, name="iron")
    return Absorption1D(nH=source.nH, name="absorber") * model if source.nH else model
