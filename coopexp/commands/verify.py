"""`coopexp verify`: repeat the certificate check."""

from __future__ import annotations

from coopexp.errors import DONE, NO_DESIGN
from coopexp.runs.promise import conditions, of_controller
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import claims, stored_verdict


def verify(run: str) -> int:
    """Repeat the certificate check from a run folder's files alone."""
    folder = RunFolder.open(run)
    summary = folder.summary
    if summary.status != "certified" or not claims(folder):
        holds = "a design with a certificate" if claims(folder) else "no certificate"
        print(f"{run} is {summary.status}, and has {holds}. {summary.reason or ''}".strip())
    if not claims(folder):
        return NO_DESIGN
    if not (verdict := stored_verdict(folder)):
        print(f"The certificate does not hold: {verdict.reason}.")
        return NO_DESIGN
    given, promise = conditions(folder)
    step = "for each step" if summary.per_step else f"at a period of {summary.period or 0:g}"
    inequality = f"{'(★★★)' if given else '(★★)'} {step}" if summary.period else "(★)"
    if summary.feedback:
        claim = f"α = {summary.alpha:g}, control_level = {summary.metrics['control_level']:.6g}"
        print(f"The closed loop's certificate holds: P ≻ 0 and {inequality}, with {claim}.")
        print(*filter(None, of_controller(folder)), sep="\n")
    if "gamma" in summary.metrics:
        gamma, omega = summary.metrics["gamma"], summary.metrics["omega"]
        claim = f"α = {summary.alpha:g}, γ = {gamma:.6g}, ω = {omega:.6g}"
        for key in ("leak", "input_leak") if summary.format_version > 2 else ():
            claim += f", {key} = {summary.metrics[key]:.3g}" if summary.metrics.get(key) else ""
        whose = "The estimators'" if summary.feedback else "The"
        print(f"{whose} certificate holds: P ≻ 0, W ⪰ 0 and {inequality}, with {claim}.")
    if given:
        print(f"It is made for: {given}.\n{promise}")
    if not (
        summary.counting == "plain" or summary.feedback or summary.metrics.get("estimators") == 1
    ):
        print("In this bound a disturbance counts once for each estimator that it enters.")
    return DONE
