"""Whether a run folder's files prove what its summary claims."""

from __future__ import annotations

from coopexp.analysis.certificate import Verdict, check
from coopexp.errors import Failed, is_number
from coopexp.storage.design import read_design
from coopexp.storage.folder import RunFolder


def stored_verdict(folder: RunFolder) -> Verdict:
    """Whether a folder's files prove what its summary claims."""
    try:
        design = read_design(folder)
    except Failed as error:
        return Verdict(False, str(error).rstrip("."))
    verdict, stated = check(design), folder.summary.metrics.get("level", design.level)
    if verdict and not (is_number(stated) and stated >= design.level * (1 - 1e-9)):
        return Verdict(False, f"the level is {design.level:.6g}, not the stated {stated}")
    return verdict
