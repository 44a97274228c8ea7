"""The design of a run folder, for the commands that put it to use."""

from __future__ import annotations

from coopexp.analysis.design import Design
from coopexp.storage.design import read_design
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import claims, stored_verdict


def usable_design(folder: RunFolder, done: str) -> Design | None:
    """The design, unless there is none or its claim is false; then say why nothing is `done`."""
    if not folder.has("gains"):
        print(f"{folder.path} holds no design. {folder.summary.reason or ''}".strip())
        return None
    if not claims(folder):
        print("note: This is a baseline: it has no certificate, and guarantees nothing.")
    elif not (verdict := stored_verdict(folder)):
        print(f"Nothing is {done}, as the certificate does not hold: {verdict.reason}.")
        return None
    return read_design(folder)
