"""Names made from overrides. MLflow's list shows about 20 letters, so what differs comes first."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from hashlib import sha256
from pathlib import PurePath
from typing import Any

from coopexp.config.overrides import FRONT_DOOR, key_of

UNNAMED = ("plant=", "plant.path=", "synthesis=", "tracking.", "cache.", "from_run=")
# What many runs have in common.
USUAL = ("pipeline=", "experiment=", *(f"{key}={value}" for key, value in FRONT_DOOR.items()))
MOST = 200


def of_run(config: Mapping[str, Any], choices: Mapping[str, str], given: list[str]) -> str:
    """The settings, the last given first; then plant and method; then the usual ones."""
    named = [o for o in (o.lstrip("+") for o in given) if not o.startswith(UNNAMED)]
    plant = choices.get("plant")
    if isinstance(config["plant"], Mapping) and config["plant"].get("path"):
        plant = PurePath(str(config["plant"]["path"])).name
    words = [o for o in reversed(named) if not o.startswith(USUAL)]
    words += [] if config["from_run"] else [f"{plant}/{choices.get('synthesis')}"]
    words += [o for o in named if o.startswith(USUAL)]
    short = (re.sub(r"^(synthesis|plant|simulation)\.(?=\w+=)", "", word)[:48] for word in words)
    return " ".join(short)[:MOST] or "again"


def of_sweep_folder(given: list[str]) -> str:
    """The same overrides name the same folder, so a sweep started again finds its points."""
    own = sorted(o for o in given if not re.match(r"[+~]*hydra[./]launcher", o))
    telling = [o for o in own if FRONT_DOOR.get(key_of(o)) != o.partition("=")[2]]
    words = [o.partition("=")[2] if o.startswith("experiment=") else key_of(o) for o in telling]
    slug = "-".join(re.sub(r"\W", "", word.rpartition(".")[2], flags=re.ASCII) for word in words)
    return f"{slug[:48] or 'sweep'}-{sha256(repr(own).encode()).hexdigest()[:8]}"


def leads(values: Mapping[str, list[str]]) -> dict[str, int]:
    """The swept keys, those with short values first, and how much all values of each share.

    >>> leads({"from_run": ["runs/first", "runs/final"], "seed": ["10", "11"]})
    {'seed': 0, 'from_run': 5}
    """
    skipped = {}
    for key, texts in values.items():
        heads = [text[:-1] for text in texts] if len(texts) > 1 else []
        shared = os.path.commonprefix(heads)  # noqa: RUF071
        long = max(map(len, texts), default=0) > 8
        # Up to the end of a word, and never into a number.
        found = re.match(r".*([/\\_,:\[{ ]|(?<![e,\[])-)", shared)
        skipped[key] = found.end() if long and found else 0
    widths = {key: max(map(len, texts), default=0) - skipped[key] for key, texts in values.items()}
    return {key: skipped[key] for key in sorted(values, key=lambda key: widths[key])}


def of_point(values: Mapping[str, str]) -> str:
    """A point's values, and then their keys.

    >>> of_point({"alpha": "0.012345678", "graph": "overlap"})
    '0.0123457 overlap (alpha, graph)'
    """
    shown = [f"{float(v):g}" if re.fullmatch(r"-?\d+\.\d{7,}", v) else v for v in values.values()]
    return f"{' '.join(shown)[:MOST]} ({', '.join(values)})" if values else ""
