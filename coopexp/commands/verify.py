"""`coopexp verify`: repeat the certificate check."""

from __future__ import annotations

from coopexp.runs.outcome import DONE, NO_DESIGN
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import stored_verdict


def verify(run: str) -> int:
    """Repeat the certificate check from a run folder's files alone."""
    folder = RunFolder.open(run)
    summary = folder.summary
    if summary.status != "certified" and not (folder.has("gains") and "gamma" in summary.metrics):
        print(f"{run} has no certificate: it is {summary.status}. {summary.reason or ''}".strip())
        return NO_DESIGN
    if not (verdict := stored_verdict(folder)):
        print(f"The certificate does not hold: {verdict.reason}.")
        return NO_DESIGN
    gamma, omega = summary.metrics["gamma"], summary.metrics["omega"]
    claim = f"α = {summary.alpha:g}, γ = {gamma:.6g}, ω = {omega:.6g}"
    print(f"The certificate holds: P ≻ 0, W ⪰ 0 and (★), with {claim}.")
    return DONE
