"""Write bwsherpa/kernel/absorption.csv from XSPEC's tbabs.

Needs the [bench] extra, and about two minutes.
"""

import ctypes
from pathlib import Path

import numpy as np
import xspectrampoline

TABLE = Path(__file__).resolve().parents[1] / "bwsherpa" / "kernel" / "absorption.csv"
LOWEST, HIGHEST = 0.03, 99.9999  # keV; tbabs is transparent from 100 keV up
STEP = 1e-5  # in ln E: how sharply an edge is placed
TOLERANCE = 5e-4  # in ln sigma: how far interpolation may stray from any sample

HEADER = """\
format: 1
Photoelectric cross-section per hydrogen atom of Wilms, Allen & McCray 2000, ApJ 542, 914,
sampled from tbabs 2.3 (HEASoft 6.35.1, abund wilm) by scripts/tabulate_absorption.py.
Interpolate linearly in the logarithms of both columns.
energy (keV), cross-section (1e-22 cm2)"""


def tbabs(energy: np.ndarray) -> np.ndarray:
    """Return the optical depth of 1e22 atoms/cm^2 at each of the ascending energies."""
    libraries = xspectrampoline.get_libraries()
    libraries.lib_xs_functions.FPSOLR(b"wilm", ctypes.byref(ctypes.c_int(0)))
    model = libraries.get_model("C_tbabs")
    depths = []
    for part in np.array_split(energy, 20):
        # XSPEC takes only bins, so every other one is made too narrow to matter.
        edges = np.column_stack([part, part * (1 + 1e-10)]).ravel()
        nH = part[0] ** 3  # keeps exp(-tau) well away from both 0 and 1
        transmission = np.zeros(edges.size - 1)
        model(edges, np.array([nH]), transmission, np.zeros_like(transmission))
        depths.append(-np.log(transmission[::2]) / nH)
    return np.concatenate(depths)


def nodes(x: np.ndarray, y: np.ndarray) -> list[int]:
    """Choose points that interpolate y(x) within TOLERANCE, splitting at the worst miss."""
    kept, spans = {0, x.size - 1}, [(0, x.size - 1)]
    while spans:
        first, last = spans.pop()
        ends = [first, last]
        miss = np.abs(y[first:last] - np.interp(x[first:last], x[ends], y[ends]))
        if miss.max() > TOLERANCE:
            worst = first + int(miss.argmax())
            kept.add(worst)
            spans += [(first, worst), (worst, last)]
    return sorted(kept)


def main() -> None:
    energy = np.geomspace(LOWEST, HIGHEST, round(np.log(HIGHEST / LOWEST) / STEP))
    cross_section = tbabs(energy)
    kept = nodes(np.log(energy), np.log(cross_section))
    rows = np.column_stack([energy, cross_section])[kept]
    np.savetxt(TABLE, rows, fmt=["%.9g", "%.6g"], delimiter=",", header=HEADER)
    print(f"wrote {len(rows)} rows to {TABLE}")


if __name__ == "__main__":
    main()
