"""The Sherpa models as a user of sherpa.astro.ui meets them."""

import logging
import subprocess
import sys

import numpy as np
import pytest
from astropy import units as u
from pytest import approx

pytest.importorskip("sherpa", reason="needs the [sherpa] extra")

from sherpa.astro import ui
from sherpa.astro.data import DataPHA, DataRMF
from sherpa.astro.instrument import create_arf, create_delta_rmf
from sherpa.utils.err import IOErr

from bwsherpa import sherpa_models

EDGES = np.append(1e-10, np.geomspace(1, 100, 200))
LO, HI = EDGES[:-1], EDGES[1:]
SOURCE = "absorption.gas * (beckerwolff.bw * cyclotronline.line + emissionline.iron)"


@pytest.fixture(autouse=True)
def session():
    ui.clean()
    sherpa_models.register()
    yield
    ui.clean()


def observe(source=SOURCE, area_in_rmf=False, exposure=1e4):
    """Simulate a spectrum with a diagonal response of 300 cm^2."""
    rmf = create_delta_rmf(LO, HI, e_min=LO, e_max=HI)
    ui.set_data(DataPHA("fake", np.arange(1.0, LO.size + 1), np.zeros(LO.size), exposure=exposure))
    arf = None if area_in_rmf else create_arf(LO, HI, np.full(LO.size, 300.0), exposure=exposure)
    if area_in_rmf:
        layout = rmf.detchans, LO, HI, rmf.n_grp, rmf.f_chan, rmf.n_chan
        rmf = DataRMF("rsp", *layout, rmf.matrix * 300.0, e_min=LO, e_max=HI)
    ui.set_source(source)
    ui.set_rng(np.random.default_rng(1))
    ui.fake_pha(1, arf, rmf, exposure)
    ui.set_analysis("energy")
    ui.notice(3, 70)
    ui.set_stat("cstat")
    return [ui.get_model_component(name) for name in ("bw", "line", "iron", "gas")]


def only_thaw(*pars):
    ui.freeze(ui.get_source())
    ui.thaw(*pars)


def test_fake_pha_gives_the_models_counts():
    observe()
    expected = 300 * 1e4 * ui.get_source()(LO, HI).sum()
    assert ui.get_data().counts.sum() == approx(expected, abs=4 * np.sqrt(expected))


def test_a_linked_fit_recovers_the_truth_with_errors():
    bw, line, iron, _ = observe()
    line.energy = 11.57 * bw.B
    only_thaw(bw.B, bw.Te, bw.Mdot, iron.flux)
    truth = np.array(ui.get_source().thawedpars)
    bw.B, bw.Te, bw.Mdot, iron.flux = 3.6, 5, 1, 2e-3
    ui.fit()
    ui.set_conf_opt("parallel", False)
    ui.conf()
    result = ui.get_conf_results()
    error = (np.array(result.parmaxes) - result.parmins) / 2
    assert np.all(np.abs(result.parvals - truth) < 4 * error)
    assert np.all(error < 0.1 * truth)


def test_conf_goes_past_the_soft_limits_with_a_link_in_tow(monkeypatch):
    bw = ui.create_model_component("beckerwolff", "bw")
    layer = ui.create_model_component("cyclotronlayer", "layer")
    bw.cyc_norm = layer.norm = 0  # so the data say nothing of B
    observe(SOURCE + " + layer")
    layer.B = bw.B
    only_thaw(bw.B, bw.Mdot)
    ui.fit()
    asked, calc = [], sherpa_models.CyclotronLayer.calc

    def spy(self, p, *args, **kwargs):
        asked.append(p[2])
        return calc(self, p, *args, **kwargs)

    monkeypatch.setattr(sherpa_models.CyclotronLayer, "calc", spy)
    ui.set_conf_opt("parallel", False)
    ui.conf(bw.B)
    result = ui.get_conf_results()
    assert (result.parmins, result.parmaxes) == ((None,), (None,))
    assert (min(asked), max(asked)) == (0.01, 100)


def test_wavelength_analysis_changes_neither_statistic_nor_fit():
    bw, *_ = observe()
    only_thaw(bw.Te)
    outcomes = []
    for analysis in "energy", "wave":
        ui.set_analysis(analysis)
        bw.Te = 5
        start = ui.calc_stat()
        ui.fit()
        outcomes.append((start, ui.calc_stat(), bw.Te.val, ui.calc_photon_flux()))
    assert outcomes[1] == approx(outcomes[0], rel=1e-6)


def test_flux_calls_cover_the_response_and_the_column_all_energies():
    bw, *_ = observe()
    assert ui.calc_photon_flux(LO[50], HI[150], model=bw) == approx(bw([LO[50]], [HI[150]])[0])
    sphere = (4 * np.pi * (5 * u.kpc) ** 2).cgs.value
    assert ui.calc_energy_flux(model=bw) * sphere == approx(bw.column.luminosity.value, rel=5e-3)
    bw.Te, bw.delta = 30, 5  # much of this lies above the response's 100 keV
    assert ui.calc_energy_flux(model=bw) * sphere < 0.6 * bw.column.luminosity.value


@pytest.mark.parametrize("analysis", ["energy", "wave"])
@pytest.mark.parametrize("area_in_rmf", [False, True], ids=["arf", "rsp"])
@pytest.mark.parametrize("brightness", [0.003, 40])
def test_guess_matches_the_counts(brightness, area_in_rmf, analysis, caplog):
    bw, _, iron, _ = observe(f"{brightness} * {SOURCE}", area_in_rmf, exposure=1e8)
    ui.set_source(SOURCE)
    ui.group_counts(20)
    ui.set_analysis(analysis)
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        ui.guess()
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    predicted = ui.get_data().eval_model_to_fit(ui.get_model()).sum()
    assert predicted == approx(ui.get_data().get_dep(filter=True).sum(), rel=0.1)
    assert iron.flux.val == approx(brightness * 1e-3, rel=0.25)
    assert bw.D.val == 5


def test_guess_never_takes_channels_for_energies():
    bw, _, iron, _ = observe()
    ui.set_analysis("channel")
    bw.Mdot, bw.r0 = 11.1, 440
    ui.guess()
    assert (bw.Mdot.val, iron.flux.val) == (approx(1.11, rel=0.2), 1e-3)


def in_a_new_python(code, cwd):
    run = subprocess.run([sys.executable, "-c", code], cwd=cwd, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return float(run.stdout.split()[-1])


def test_save_and_restore_in_a_new_process(tmp_path):
    bw, line, *_ = observe()
    line.energy = 11.57 * bw.B
    ui.save(str(tmp_path / "fit.save"))
    bw.B = 3
    code = "from sherpa.astro.ui import *; restore('fit.save'); bw.B = 3; print(calc_stat())"
    assert in_a_new_python(code, tmp_path) == approx(ui.calc_stat(), rel=1e-12)


def test_save_all_writes_a_script_that_runs_alone(tmp_path):
    ui.load_arrays(1, LO, HI, np.ones(LO.size), ui.Data1DInt)
    ui.set_source(SOURCE)
    bw, line = ui.get_model_component("bw"), ui.get_model_component("line")
    line.energy = 11.57 * bw.B
    bw.Te.min = 0.2
    bw.Te = 0.3  # between the soft and hard limits
    script = tmp_path / "session.py"
    sherpa_models.save_all(script)
    bw.B = 3
    code = script.read_text() + "\nbw.B = 3\nprint(get_source()(34.0))"
    assert in_a_new_python(code, tmp_path) == approx(ui.get_source()(34.0), rel=1e-12, abs=0)
    with pytest.raises(IOErr, match="exists"):
        sherpa_models.save_all(script)


def test_vela_x1(observations):
    folder = observations / "vela-x1-nustar"
    ui.load_pha(str(folder / "nu90402339002A01_sr.pha"))
    ui.load_arf(str(folder / "nu90402339002A01_sr.arf"))
    ui.load_rmf(str(folder / "nustar_fpma.rmf.gz"))
    ui.load_bkg(str(folder / "nu90402339002A01_bk.pha"))
    ui.set_analysis("energy")
    ui.notice(4, 75)
    ui.group_counts(50)
    ui.subtract()
    ui.set_stat("chi2datavar")

    bw = sherpa_models.BeckerWolff("bw", xi=1.25, delta=4.3, B=2.35, Mdot=1, Te=3.9, r0=100, D=1.99)
    gas = sherpa_models.Absorption("gas", nH=29, covering=0.93)
    first = sherpa_models.CyclotronLine("first", energy=11.57 * bw.B, sigma=7, strength=20)
    second = sherpa_models.CyclotronLine("second", energy=49, sigma=10, strength=40)
    iron = sherpa_models.EmissionLine("iron", energy=6.38, sigma=0.07, flux=1.4e-3)
    ui.thaw(gas.covering)
    ui.set_source(gas * (bw * first * second + iron))
    ui.set_method_opt("ftol", 1e-4)  # stop before the long crawl along the Mdot-r0 valley
    ui.fit()

    result = ui.get_fit_results()
    assert result.succeeded and result.dof > 900
    assert result.rstat <= 1.05
