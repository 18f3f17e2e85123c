"""The course of a run: rounds of walking, with the proposal learned anew between them.

Within a round the proposal is fixed, so a round is an ordinary Markov chain, and the result
comes from one round alone. Random numbers depend on the seed, the block and the group of
walkers, so neither the number of workers nor an interruption changes anything.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..fitting.statistics import Array
from ..fitting.workers import Workers
from . import convergence
from .learning import learn
from .mixture import Mixture
from .scouts import Scouts
from .target import Target
from .walking import MixtureMove, walk

CHAINS = 4
WALKERS = 64
R_HAT = 1.01
_GROUPS = 8  # of walkers, each a task
_BLOCK = 8  # stored steps
_LOCAL_ROUNDS = 4  # without jumps, so that each basin is mapped before walkers may leave it
_FIRST_KEPT = 5  # no earlier round can be the result
_KEPT = 64  # steps of each walker in the result, unless more samples are wanted


@dataclass(frozen=True)
class State:
    """All that a run needs to carry on. Histories are stored steps by walkers by parameters."""

    x: Array
    height: Array  # ln(posterior density)
    anchor: Array  # the vector at which the compressed likelihood is exact; empty if it is unused
    mixture: Mixture
    atlas: Mixture  # of every basin that a scout reached; it keeps a share of the proposals
    history: Array  # of this round
    previous: Array  # of the last
    round: int = 0
    blocks: int = 0
    evaluations: int = 0


@dataclass(frozen=True)
class Verdict:
    """The samples that a run would give if it stopped now, and each parameter's diagnostics."""

    chains: Array  # chains by draws by parameters
    effective: Array
    r_hat: Array
    progress: float  # roughly, the fraction of the way to convergence

    @property
    def converged(self) -> bool:
        return self.progress == 1


def judge(state: State, wanted: int) -> Verdict:
    """Test this round but for its start, or the last round while that is longer."""
    current = len(state.history) >= len(state.previous)
    history = state.history if current else state.previous
    history = history[len(history) // 8 :]
    history = history[:: -ceil(len(history) / max(_KEPT, 8 * wanted / WALKERS))][::-1]
    pooled = chains(history)
    # With each walker as a chain of its own, one that is stuck lowers the count.
    effective = np.array([convergence.effective_samples(each) for each in history.T])
    r_hat = np.array([convergence.r_hat(each) for each in pooled.transpose(2, 0, 1)])
    ripe = current and state.round >= _FIRST_KEPT
    agreement = (R_HAT - 1) / max(r_hat.max() - 1, 1e-9)
    progress = min(effective.min() / wanted, agreement, 1 if ripe else 0.5)
    return Verdict(pooled, effective, r_hat, float(progress))


def chains(history: Array) -> Array:
    """Lay the walkers end to end in `CHAINS` chains, early halves first, so a drift shows."""
    steps, _, size = history.shape
    halves = history[steps % 2 :].reshape(2, steps // 2, CHAINS, -1, size)
    return halves.transpose(2, 0, 3, 1, 4).reshape(CHAINS, -1, size)


def begin(target: Target, scouts: Scouts, anchor: Array) -> State:
    """Share the walkers out among the scouts."""
    x = scouts.x[np.arange(WALKERS) % len(scouts.x)]
    mixture, empty = Mixture.gaussians(*scouts), np.empty((0, *x.shape))
    return State(x, target.log_density(x), anchor, mixture, mixture, empty, empty)


def advance(state: State, target: Target, workers: Workers, seed: int, wanted: int) -> State:
    """Walk one block of steps, after starting a new round if this one is spent."""
    if _spent(state, wanted):
        state = _next_round(state, np.random.default_rng([seed, 1, state.round]))
    move = MixtureMove(state.mixture, jumps=0.0 if state.round < _LOCAL_ROUNDS else 0.6)
    groups = zip(np.split(state.x, _GROUPS), np.split(state.height, _GROUPS), strict=True)
    tasks = [(x, height, (seed, 2, state.blocks, n)) for n, (x, height) in enumerate(groups)]
    walks = workers.map(walk, (target, move, _BLOCK), tasks)
    steps = np.concatenate([each.x for each in walks], axis=1)
    return replace(
        state,
        x=steps[-1],
        height=np.concatenate([each.height[-1] for each in walks]),
        history=np.concatenate([state.history, steps]),
        blocks=state.blocks + 1,
        evaluations=state.evaluations + sum(each.evaluations for each in walks),
    )


def _spent(state: State, wanted: int) -> bool:
    """A round has a planned length, and goes on beyond it while it is on course to converge."""
    stored = len(state.history)
    planned = max(_BLOCK * int(1.4**state.round), len(state.previous))
    if stored < planned:
        return False
    if state.round < _FIRST_KEPT:
        return True
    return judge(state, wanted).effective.min() < wanted * stored / (4 * planned)


def _next_round(state: State, random: np.random.Generator) -> State:
    recent = np.concatenate([state.previous[len(state.previous) // 2 :], state.history])
    sizes = (1, 3, 6)
    learned = learn(recent, sizes, random) or state.mixture
    atlas = state.atlas
    if state.round < _LOCAL_ROUNDS:
        atlas = learned
    mixture = Mixture.join([learned, atlas], [0.8, 0.2])
    return replace(
        state,
        mixture=mixture,
        atlas=atlas,
        history=state.history[:0],
        previous=state.history,
        round=state.round + 1,
    )
