"""A user's model, written again as YAML or JSON with other noise sizes.

Each draft is read back, and counts only if it gives the plant that it should.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import yaml

from coopexp.errors import InputError
from coopexp.notices import silenced
from coopexp.numerics.arrays import Array, Sparse
from coopexp.plants.convert.model import SETTINGS
from coopexp.plants.files import run
from coopexp.plants.files.documents import Loader
from coopexp.plants.plant import Plant
from coopexp.plants.sources import is_word, read
from coopexp.plants.subsystems import Subsystems
from coopexp.tables.text import read_text

SUFFIXES = (".yaml", ".yml", ".json")
DIGITS = 6  # Of a size.


class Dumper(yaml.SafeDumper):
    """Quotes any text that YAML 1.1 or the reader of models would take for something else."""


for _tag, _pattern in Loader.yaml_implicit_resolvers[None]:
    Dumper.add_implicit_resolver(_tag, _pattern, None)


def rewrite(model: Path, keys: Mapping[str, Any], plant: Plant, draft: Path, remark: str) -> Array:
    """Write what `read(model, **keys)` gives, with the sizes of `plant`. Only the period stays out.

    A YAML or JSON file keeps its own keys if it can. `remark` heads a YAML file. Returns each
    disturbance's size as it is written, or 1 if it is part of Dv.
    """
    own, writer = _document(model), _Writer(plant, keys["period"], draft, remark)
    with silenced():
        if own and not plant.shared_noise.any():
            given = {
                k: _plain(v) for k, v in keys.items() if k in (*SETTINGS, "Bu") and v is not None
            }
            with suppress(InputError):  # The overrides may not be a file's to say.
                return writer.sized(_updated(own, given))
        unsampled = read(model, **{**keys, "period": "model"})
        prose = {k: v for k, v in own.items() if k not in (*SETTINGS, "Bu") and is_word(v)}
        return writer.sized(prose | _described(unsampled, plant))


class _Writer:
    def __init__(self, plant: Plant, period: Any, draft: Path, remark: str) -> None:
        self.plant, self.period, self.draft, self.remark = plant, period, draft, remark

    def sized(self, document: dict[str, Any]) -> Array:
        """Write it with sizes of 1, to see what they must be, and then with those."""
        plant = self.plant
        noise = dict(zip(plant.sensors, map(_rounded, plant.noise), strict=True))
        biases = next((v for k, v in document.items() if str(k).lower() == "biases"), None) or []
        biased = [biases] if isinstance(biases, str) else list(biases)

        def written(sizes: Any, drifts: Any) -> Plant:
            entries = {"noise": noise, "disturbance": sizes}
            entries |= {"biases": dict(zip(biased, drifts, strict=True))} if biased else {}
            return self._written(_updated(document, entries))

        unit = written(1, [1] * len(biased))
        if unit.B.shape != plant.B.shape:
            raise InputError("The model cannot be written as one file. Save it as YAML first.")
        wanted, now = (np.sqrt(p.B.power(2).sum(0) + p.Dv.power(2).sum(0)) for p in (plant, unit))
        sizes = np.divide(wanted, now, out=np.ones(len(now)), where=now > 0)
        listed = [_rounded(size) for size in sizes[~plant.shared_noise]]
        count = len(listed) - len(biased)
        if not _same(written(listed[:count], listed[count:]), plant):
            raise InputError("The model cannot be written as one file. Save it as YAML first.")
        return sizes

    def _written(self, document: dict[str, Any]) -> Plant:
        if self.draft.suffix.lower() == ".json":
            lines = (f" {json.dumps(str(k))}: {json.dumps(v)}" for k, v in document.items())
            text = "{\n" + ",\n".join(lines) + "\n}\n"
        else:
            style: dict[str, Any] = {
                "default_flow_style": None,
                "allow_unicode": True,
                "width": 100,
            }
            text = f"# {self.remark}\n" + yaml.dump(
                document, None, Dumper, sort_keys=False, **style
            )
        self.draft.write_text(text, encoding="utf-8")
        return read(self.draft, period=self.period, covariances=True)


def _document(model: Path) -> dict[str, Any]:
    if model.suffix.lower() not in SUFFIXES or not model.is_file():
        return {}
    text = read_text(model)
    return dict(json.loads(text) if model.suffix.lower() == ".json" else yaml.load(text, Loader))


def _updated(document: dict[str, Any], entries: dict[str, Any]) -> dict[str, Any]:
    """The reader takes a key in any case, so another spelling of it must go."""
    others = {key.lower() for key in entries}
    kept = {k: v for k, v in document.items() if k in entries or str(k).lower() not in others}
    return kept | entries


def _described(unsampled: Plant, sized: Plant) -> dict[str, Any]:
    """The plant's own matrices and settings. No size reaches a shared noise, so Dv holds it."""
    matrices, settings = run.entries(unsampled)
    if "Dv" in matrices:
        matrices["Dv"] = np.where(sized.shared_noise, sized.Dv.toarray(), unsampled.Dv.toarray())
    if isinstance(parts := settings["subsystems"], Subsystems):
        states, sensors = np.array(sized.states), np.array(sized.sensors)
        settings["subsystems"] = {
            name: {"states": states[parts.of_state == k], "sensors": sensors[parts.of_sensor == k]}
            for k, name in enumerate(parts.names)
        }
    document = _plain(matrices | settings)
    return {key: value for key, value in document.items() if value not in (None, [], {})}


def _same(a: Plant, b: Plant) -> bool:
    def close(M: Sparse, N: Sparse) -> bool:
        if M.shape != N.shape:
            return False
        wanted = N.toarray()
        slack = 10.0 ** (1 - DIGITS) * abs(wanted).max(axis=0, initial=0)
        return bool((abs(M.toarray() - wanted) <= slack).all())

    names = ("states", "sensors", "inputs", "period", "operating_point")
    return all(getattr(a, key) == getattr(b, key) for key in names) and all(
        close(getattr(a, key), getattr(b, key)) for key in ("A", "B", "Bu", "C", "D", "Dv", "R")
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    value = value.toarray() if sp.issparse(value) else value
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _rounded(size: float) -> float:
    return float(f"{size:.{DIGITS}g}")
