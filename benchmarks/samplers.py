"""Try established samplers, as they come, on the Vela X-1 posterior: docs/sampling.md's table.

    pip install dynesty nautilus-sampler ultranest
    python benchmarks/samplers.py FIT_DIR POSTERIOR_DIR [SAMPLER ...] [--minutes 6]

Each gets the fit's fast likelihood, one core, and a head start from a finished `bwsherpa sample`:
emcee's walkers begin on its samples, and the others' priors are cut to a box around them.
"""

import argparse
import logging
import time

import numpy as np
from harness import header, row
from threadpoolctl import threadpool_limits

from bwsherpa.fitting.result import load_problem
from bwsherpa.posterior import Posterior, convergence
from bwsherpa.posterior.priors import flattened
from bwsherpa.posterior.target import build


class OutOfTime(BaseException):
    """Not an Exception, so that no sampler swallows it."""


class Trial:
    """The posterior as the samplers want it, with a count and a deadline."""

    def __init__(self, fit, posterior, minutes):
        result, problem = load_problem(fit)
        self.target = build(problem.compressed(problem.vector(result.values)), {})
        self.priors = self.target.priors
        samples = Posterior.load(posterior).samples
        self.known = np.column_stack([samples[name] for name in self.priors])
        low, high = np.quantile(self._flat(self.known), [0.002, 0.998], axis=0)
        least, most = self._flat(np.array([problem.lower, problem.upper]))
        self.low = np.maximum(low - 0.2 * (high - low), least)
        self.high = np.minimum(high + 0.2 * (high - low), most)
        self.logarithmic = np.array([p.kind == "loguniform" for p in self.priors.values()])
        self.offset = np.array([p.offset for p in self.priors.values()])
        self.calls, self.best, self.started = 0, np.inf, time.process_time()
        self.seconds = 60 * minutes

    def _flat(self, vectors):
        return np.column_stack(list(map(flattened, self.priors.values(), vectors.T)))

    def spent(self):
        return time.process_time() - self.started

    def transform(self, cube):
        flat = self.low + cube * (self.high - self.low)
        return np.where(self.logarithmic, np.exp(flat) - self.offset, flat)

    def log_likelihood(self, vector):
        if self.spent() > self.seconds:
            raise OutOfTime
        statistic = self.target.problem.statistic(vector)
        self.calls, self.best = self.calls + 1, min(self.best, statistic)
        return -statistic / 2


def kish(weights):
    return weights.sum() ** 2 / (weights**2).sum()


def run_emcee(trial):
    import emcee

    target, random = trial.target, np.random.default_rng(1)
    start = target.position(random.permutation(np.unique(trial.known, axis=0))[:64])

    def log_density(x):
        trial.calls += target.inside(x).sum()
        return target.log_density(x)

    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
    for _ in sampler.sample(start, iterations=100_000):
        if trial.spent() > trial.seconds:
            break
    trial.best = min(map(target.problem.statistic, target.vector(sampler.get_last_sample().coords)))
    return min(convergence.effective_samples(each) for each in sampler.get_chain().T)


def run_nautilus(trial):
    from nautilus import Sampler

    size = len(trial.priors)
    sampler = Sampler(trial.transform, trial.log_likelihood, size, n_live=1000, seed=1)
    sampler.run(n_eff=400)
    return sampler.n_eff


def run_ultranest(trial):
    from ultranest import ReactiveNestedSampler, stepsampler

    logging.getLogger("ultranest").addHandler(logging.NullHandler())
    sampler = ReactiveNestedSampler(list(trial.priors), trial.log_likelihood, trial.transform)
    sampler.stepsampler = stepsampler.SliceSampler(
        2 * len(trial.priors), stepsampler.generate_mixture_random_direction
    )
    return sampler.run(min_num_live_points=200, viz_callback=False, show_status=False)["ess"]


def run_dynesty(trial):
    from dynesty import NestedSampler

    size, random = len(trial.priors), np.random.default_rng(1)
    sampler = NestedSampler(trial.log_likelihood, trial.transform, size, 200, rstate=random)
    sampler.run_nested(print_progress=False)
    return kish(sampler.results.importance_weights())


SAMPLERS = {
    "emcee": run_emcee,
    "nautilus": run_nautilus,
    "UltraNest": run_ultranest,
    "dynesty": run_dynesty,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("fit")
    parser.add_argument("posterior")
    parser.add_argument("samplers", nargs="*", default=list(SAMPLERS))
    parser.add_argument("--minutes", type=float, default=6, help="of CPU time for each")
    args = parser.parse_args()
    header("Sampler", "CPU (s)", "Evaluations", "Lowest χ² seen", "Effective samples")
    for name in args.samplers:
        trial = Trial(args.fit, args.posterior, args.minutes)
        try:
            with threadpool_limits(1):
                outcome = f"{SAMPLERS[name](trial):.0f}"
        except OutOfTime:
            outcome = "unfinished"
        row(name, f"{trial.spent():.0f}", trial.calls, f"{trial.best:.1f}", outcome)


if __name__ == "__main__":
    main()
