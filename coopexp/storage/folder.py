"""A run folder and its summary."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, fields
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import yaml

from coopexp import __version__
from coopexp.errors import InputError
from coopexp.files import write_json, write_text

FORMATS = (1, 2, 3)  # A run is written in the first that can express it.
UNFINISHED = "The run has not finished: it is still going, or its process was killed."
OPTIONAL = ("period", "per_step", "time_unit", "counting", "channel", "windows", "feedback")
PACKAGES = ("numpy", "scipy", "cvxpy", "clarabel", "scs", "pyarrow", "hydra-core", "mlflow")


@dataclass
class Summary:
    """The content of summary.json; docs/run-folder.md describes each key."""

    format_version: int = 1
    status: str = "interrupted"
    reason: str | None = UNFINISHED
    alpha: float | None = None
    mlflow_run_id: str | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    inexact: dict[str, str] = field(default_factory=dict)
    reference: list[float] = field(default_factory=lambda: [1.0, 1.0])
    tuning: dict[str, list[float]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    name: str = ""
    key: str = ""
    choices: dict[str, str] = field(default_factory=dict)
    overrides: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)
    started: float = 0.0
    stages: dict[str, float] = field(default_factory=dict)
    reused: list[str] = field(default_factory=list)
    fault: str | None = None
    versions: dict[str, str] = field(default_factory=dict)
    period: float | None = None
    per_step: bool = False
    time_unit: str | None = None
    counting: str | None = None
    channel: dict[str, float] = field(default_factory=dict)
    windows: list[str] = field(default_factory=list)
    feedback: str | None = None


class RunFolder:
    """A folder of results. Its summary is written first, as `interrupted`, and after each stage."""

    def __init__(self, path: Path, summary: Summary) -> None:
        self.path, self.summary = path, summary
        self.verdicts: dict[str, Any] = {}  # The last check, by the state of the files.

    @classmethod
    def create(cls, path: Path, summary: Summary, config: dict[str, Any]) -> RunFolder:
        """Claim a folder that holds no results."""
        try:
            path.mkdir(parents=True, exist_ok=True)
            if any(path.glob("*.parquet")) or any(
                (path / n).exists() for n in ("summary.json", "figures")
            ):
                raise FileExistsError
            (path / "config.yaml").touch(exist_ok=False)  # Of two racing runs, one wins here.
        except FileExistsError:
            raise InputError(
                f"{path} already holds results, which are never overwritten. "
                f"Choose another folder (hydra.run.dir, or -o), or delete that one."
            ) from None
        folder = cls(path, summary)
        folder.save()
        folder.save_config(config)
        return folder

    @classmethod
    def open(cls, path: str | Path) -> RunFolder:
        """An existing run."""
        file = Path(path) / "summary.json"
        if not file.is_file():
            why = "it has no summary.json" if Path(path).exists() else "it does not exist"
            if (Path(path) / "sweep.json").is_file():
                why = f"it holds a sweep. Name one of its points, such as {Path(path) / '0'}"
            raise InputError(f"{path} is not a run folder: {why}.")
        try:
            content = json.loads(file.read_bytes())
            version = content["format_version"]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{file} is damaged ({error!r}). Restore it, or run again.") from None
        if version not in FORMATS:
            raise InputError(
                f"{path} has format {version!r}, and this coopexp reads up to {FORMATS[-1]}. "
                f"Upgrade coopexp."
            )
        folder = cls(Path(path), summary := Summary())
        for key in (f.name for f in fields(Summary) if f.name in content):
            kind = type(getattr(summary, key))
            if kind in (dict, list) and not isinstance(content[key], kind):
                raise folder.damaged(key)
            setattr(summary, key, content[key])
        return folder

    def damaged(self, key: str) -> InputError:
        """The error to raise about a key of the summary."""
        file = self.path / "summary.json"
        return InputError(f"{file} is damaged at '{key}'. Restore it, or run again.")

    def save(self) -> None:
        """Write the summary."""
        content = asdict(self.summary)
        for key in OPTIONAL:
            if not content[key]:
                del content[key]
        write_json(self.path / "summary.json", content)

    def save_config(self, config: dict[str, Any]) -> None:
        """Write the resolved config."""
        text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None)
        write_text(self.path / "config.yaml", text)

    def config(self) -> dict[str, Any]:
        """The stored config, as plain data: nothing in it is interpolated or called."""
        file = self.path / "config.yaml"
        try:
            config = yaml.load(file.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        except (OSError, yaml.YAMLError) as error:
            raise InputError(f"{file} cannot be read: {error}") from None
        if not isinstance(config, dict) or "pipeline" not in config:
            raise InputError(f"{file} is not a whole config. Restore it, or run again.")
        return config

    def has(self, table: str) -> bool:
        """Whether the run stored this table."""
        return (self.path / f"{table}.parquet").is_file()


def versions() -> dict[str, str]:
    """The versions on which results may depend."""
    found = {package: metadata.version(package) for package in PACKAGES}
    return {"coopexp": __version__, "python": python_version(), **found}
