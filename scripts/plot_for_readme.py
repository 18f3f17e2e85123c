"""Draw docs/images/her-x1.png, the README's plot."""

from pathlib import Path

import matplotlib.pyplot as plt

from bwsherpa.astropy_models import BeckerWolff1D
from bwsherpa.plotting import plot_spectrum

figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
plot_spectrum(BeckerWolff1D(), ax=ax)
ax.set_title("The paper's Her X-1 continuum, by seed source", fontsize=10)
figure.savefig(Path(__file__).resolve().parents[1] / "docs/images/her-x1.png", dpi=100)
