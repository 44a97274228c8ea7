"""Whether a run folder's files prove what its summary claims."""

from __future__ import annotations

from coopexp.analysis.certificate import Verdict, check
from coopexp.errors import Failed, is_number
from coopexp.storage import metrics
from coopexp.storage.design import EVIDENCE, read_design
from coopexp.storage.folder import RunFolder


def claims(folder: RunFolder) -> bool:
    """Whether the summary states a guarantee."""
    keys = {"gamma", "omega", "level", *["control_level"] * bool(folder.summary.feedback)}
    return not keys.isdisjoint(folder.summary.metrics)


def stored_verdict(folder: RunFolder) -> Verdict:
    """The certificate check, from the files alone. It is repeated whenever they have changed."""
    summary, files = folder.summary, (folder.path / f"{name}.parquet" for name in EVIDENCE)
    stamps = [(s.st_ino, s.st_size, s.st_ctime_ns) for s in (f.stat() for f in files if f.exists())]
    stated = [summary.metrics.get(key) for key in metrics.DESIGN]
    posed = [summary.alpha, summary.reference, summary.period, summary.counting, summary.feedback]
    state = repr([stamps, stated, posed, summary.channel, summary.windows, summary.format_version])
    if state not in folder.verdicts:
        folder.verdicts = {state: _verdict(folder)}
    return folder.verdicts[state]


def _verdict(folder: RunFolder) -> Verdict:
    if not claims(folder):
        baseline = "This is a baseline: it has no certificate, and guarantees nothing."
        return Verdict(
            False, baseline if folder.has("gains") else "This pipeline makes no certificate."
        )
    try:
        design = read_design(folder)
    except Failed as error:
        return Verdict(False, str(error).rstrip("."))
    verdict, stated = check(design), folder.summary.metrics.get("level", 0.0)
    understated = not (is_number(stated) and stated >= design.level * (1 - 1e-9))
    if verdict and "level" in folder.summary.metrics and understated:
        return Verdict(False, f"the level is {design.level:.6g}, not the stated {stated}")
    return verdict
