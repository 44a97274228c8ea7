"""The noise sizes of a model from a log, and the model's file with them."""

from __future__ import annotations

import inspect
import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coopexp.errors import InputError, suggestion
from coopexp.files import atomic
from coopexp.logs.hints import Hints
from coopexp.parameters import PLANT
from coopexp.plants.files.formats import files_of
from coopexp.plants.plant import Plant
from coopexp.plants.rewriting import SUFFIXES, rewrite
from coopexp.plants.sources import read
from coopexp.simulation.replay.calibration import Fitted, calibrated
from coopexp.storage.outputs import refuse_overwriting

KEYS = list(inspect.signature(read).parameters)[1:]
AS_FOR_DESIGN: dict[str, Any] = {"period": "model", "covariances": True}


def fit(
    model: Plant | str | Path,
    log: pd.DataFrame | str | Path,
    output: str | Path | None = None,
    **settings: Any,
) -> Fitted:
    """The `noise` and `disturbance` that make a log most likely, from an unknown start.

    `model` is a plant or its file. A file is written again to `output`, as YAML or JSON, if that
    is given. The keywords are those of `estimate` that describe the log, and for a file those of
    `plants.read`, such as `period`.
    """
    hints = Hints(**{f.name: settings.pop(f.name) for f in fields(Hints) if f.name in settings})
    if isinstance(model, Plant):
        if output or settings:
            raise InputError(
                f"{next(iter(settings), 'output')} goes with a model's file, not with a Plant."
            )
        return calibrated(model, log, hints)
    for key in settings.keys() - set(KEYS):
        raise InputError(f"There is no key {getattr(PLANT, key)}. {suggestion(key, KEYS)}")
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A model is a Plant or a file's path, not a {type(model).__name__}.")
    keys, file = AS_FOR_DESIGN | settings, Path(model).expanduser()
    plant = read(model, **keys)
    if output is None:
        return calibrated(plant, log, hints)
    _require_writable(path := Path(output).expanduser(), file, log)
    fitted = calibrated(plant, log, hints)
    remark = "The noise sizes are the most likely for a log"
    if keys["period"] not in (None, "model"):
        remark += f", at plant.period={keys['period']}"
    with atomic(path) as draft:
        written = rewrite(file, keys, fitted.plant, draft, remark + ".")
    # In the terms of the file, where a disturbance's old size need not be 1.
    scale = np.r_[np.ones(len(plant.sensors)), written / fitted.sizes.new[len(plant.sensors) :]]
    sizes = fitted.sizes.assign(old=fitted.sizes.old * scale, new=fitted.sizes.new * scale)
    return replace(fitted, sizes=sizes)


def _require_writable(path: Path, model: Path, log: Any) -> None:
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        raise InputError(f"The fitted model is a .yaml or .json file, which {path} is not.")
    if isinstance(log, str | os.PathLike):
        refuse_overwriting([path], [], log=os.fspath(log))
    for file in files_of(model):
        refuse_overwriting([path], [], model=file)
