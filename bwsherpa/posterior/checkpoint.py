"""A run's state on disk: plain arrays in an .npz file, which is read without pickle."""

import hashlib
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..output import replacing
from .emulator import Experts
from .mixture import Mixture, terms
from .run import WALKERS, State

FORMAT = 1
NAME = "checkpoint.npz"
_ARRAYS = ("x", "height", "anchor", "basis", "lessons", "history", "previous")
_COUNTS = ("round", "blocks", "evaluations")
_RECORDS = ("mixture", "atlas", "experts")


def fingerprint(settings: Any) -> str:
    """Condense all that decides a run's course, so that no other run resumes from it."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()


def save(folder: Path, state: State, identity: str) -> None:
    """Replace the checkpoint in one step, so that a kill leaves the old one or the new."""
    stored = {name: getattr(state, name) for name in (*_ARRAYS, *_COUNTS)}
    for name in _RECORDS:
        stored |= {f"{name}_{k}": array for k, array in getattr(state, name)._asdict().items()}
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / NAME) as file:
        np.savez(file, format=FORMAT, identity=identity, **stored)


def load(folder: Path, identity: str, size: int) -> State:
    """Return the state of this very run, of ``size`` parameters, or say why there is none."""
    path, afresh = folder / NAME, "choose another folder, or pass --overwrite to start afresh"
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if int(stored["format"]) != FORMAT:
                raise InputError(f"{path}: is from another version of bwsherpa; {afresh}")
            if str(stored["identity"]) != identity:
                raise InputError(f"{folder}: holds a run with another fit, prior or seed; {afresh}")
            return _state(stored, size)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: is damaged; {afresh}") from None


def _state(stored: Any, size: int) -> State:
    def array(name: str, *shape: int) -> Any:
        found = stored[name].astype(float)
        if not np.isfinite(found).all():
            raise ValueError(name)
        return found.reshape(shape) if shape else found

    def mixture(name: str) -> Mixture:
        count, length = stored[f"{name}_weight"].size, terms(size)[0].shape[1]
        shapes = ((), (size,), (size, size), (size,), (length, size))
        pairs = zip(Mixture._fields, shapes, strict=True)
        return Mixture(*(array(f"{name}_{field}", count, *shape) for field, shape in pairs))

    return State(
        x=array("x", WALKERS, size),
        height=array("height", WALKERS),
        anchor=array("anchor", -1),
        basis=array("basis"),
        lessons=array("lessons"),
        experts=Experts(*(array(f"experts_{field}") for field in Experts._fields)),
        history=array("history", -1, WALKERS, size),
        previous=array("previous", -1, WALKERS, size),
        mixture=mixture("mixture"),
        atlas=mixture("atlas"),
        round=int(stored["round"]),
        blocks=int(stored["blocks"]),
        evaluations=int(stored["evaluations"]),
    )
