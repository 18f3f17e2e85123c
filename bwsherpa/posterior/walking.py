"""emcee's walkers, with moves that follow a learned `Mixture`.

The mixture only proposes. Every step is accepted or refused on the posterior itself, so a poor
mixture costs time but does not change what is sampled.
"""

from dataclasses import dataclass
from typing import NamedTuple

import emcee
import numpy as np
from numpy.random import RandomState

from ..fitting.statistics import Array
from .mixture import DEGREES, Indices, Mixture
from .target import Target

THIN = 4  # steps for each one that is stored


class Walk(NamedTuple):
    """Where some walkers went: stored steps by walkers (by parameters)."""

    x: Array
    height: Array  # ln(posterior density)
    evaluations: int


@dataclass(frozen=True)
class MixtureMove:
    """A proposal that leaves the mixture unchanged: a jump anywhere in it, or a step nearby.

    A step is the Crank-Nicolson one, in the latent space of a component that holds the walker.
    """

    mixture: Mixture
    jumps: float  # their share

    def __call__(self, x: Array, random: RandomState) -> tuple[Array, Array]:
        mixture, (count, size) = self.mixture, x.shape
        latents = mixture.latent(x)
        parts = mixture.log_parts(latents)
        jump = random.uniform(size=count) < self.jumps
        component = _choose(np.where(jump, np.log(mixture.weight)[:, None], parts), random)
        latent = np.where(jump[:, None], 0.0, latents[component, np.arange(count)])

        # A t distribution is a Gaussian of random variance: draw that, given where the walker is.
        degrees = np.where(jump, DEGREES, DEGREES + size)
        variance = (DEGREES + (latent**2).sum(axis=1)) / random.chisquare(degrees)
        stride = np.where(jump, 1.0, random.uniform(0.3, 1, count) ** 2)[:, None]
        noise = np.sqrt(variance)[:, None] * random.standard_normal(x.shape)
        moved = mixture.position(component, np.sqrt(1 - stride**2) * latent + stride * noise)
        return moved, np.logaddexp.reduce(parts, axis=0) - mixture.log_density(moved)


@dataclass(frozen=True)
class SingleMove:
    """A step of any length in one parameter. It reaches what the mixture knows nothing of."""

    span: Array

    def __call__(self, x: Array, random: RandomState) -> tuple[Array, Array]:
        count, size = x.shape
        which = random.randint(size, size=count)
        length = self.span[which] * 10 ** random.uniform(-2, -0.3, count)
        moved = x.copy()
        moved[np.arange(count), which] += length * random.standard_normal(count)
        return moved, np.zeros(count)


def walk(
    shared: tuple[Target, MixtureMove, int], task: tuple[Array, Array, tuple[int, ...]]
) -> Walk:
    """Advance some walkers by a number of stored steps, from their positions, heights and seed."""
    (target, move, stored), (x, height, seed) = shared, task
    evaluations = 0

    def log_density(proposed: Array) -> Array:
        nonlocal evaluations
        evaluations += int(target.inside(proposed).sum())
        return target.log_density(proposed)

    moves = [(move, 0.95), (SingleMove(target.upper - target.lower), 0.05)]
    sampler = emcee.EnsembleSampler(
        *x.shape,
        log_density,
        moves=[(emcee.moves.MHMove(proposal), share) for proposal, share in moves],
        vectorize=True,
    )
    random = RandomState(np.random.MT19937(np.random.SeedSequence(seed)))
    start = emcee.State(x, log_prob=height, random_state=random.get_state(), copy=True)
    # The check is for moves that need the walkers to span the space.
    sampler.run_mcmc(start, stored, thin_by=THIN, skip_initial_state_check=True)
    return Walk(sampler.get_chain(), sampler.get_log_prob(), evaluations)


def _choose(log_weights: Array, random: RandomState) -> Indices:
    """Draw a row for each column, by the Gumbel trick."""
    return (log_weights + random.gumbel(size=log_weights.shape)).argmax(axis=0)
