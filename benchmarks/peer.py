"""XSPEC's bwcycl (Ferrigno et al. 2009), called through the xspectrampoline package."""

import math
import multiprocessing
import os
import resource
from functools import cache

import numpy as np

# From XSPEC's model.dat, in the order of the function's parameters.
LIMITS = {
    "radius": (5, 20),
    "mass": (1, 3),
    "xi": (0.01, 20),
    "delta": (0.01, 20),
    "B": (0.01, 100),
    "Mdot": (1e-6, 1e6),
    "Te": (1.3, 100),
    "r0": (10, 1000),
}
NUSTAR_EDGES = 1.6 + 0.04 * np.arange(4097)


@cache
def load():
    import xspectrampoline

    return xspectrampoline.get_libraries().get_model("C_bwcycl")


def admits(column):
    return all(low <= column[name] <= high for name, (low, high) in LIMITS.items())


def bwcycl(edges, column, D=5.0, blackbody=1.0, cyclotron=1.0):
    """Photons/(cm² s) in each bin. Its bremsstrahlung cannot be switched off."""
    values = np.array([*(column[name] for name in LIMITS), D, blackbody, cyclotron, 1.0])
    photons = np.zeros(edges.size - 1)
    load()(edges, values, photons, np.zeros(photons.size))
    return photons


def isolated(function, *args, seconds=60):
    """Give `function(*args)` from a forked process, or None on a crash or after `seconds` of CPU.

    bwcycl remembers earlier calls, and floods the terminal when it fails.
    """
    load()
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run():
        for stream in 1, 2:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(seconds),) * 2)
        try:
            sender.send(function(*args))
        except Exception as error:  # our own fault, which must not count as a crash of bwcycl
            sender.send(error)

    process = context.Process(target=run)
    process.start()
    sender.close()
    try:
        if isinstance(outcome := receiver.recv(), Exception):
            raise outcome
        return outcome
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()
