"""The short table at the end of a run, and the exit status that goes with it."""

from __future__ import annotations

import textwrap
from typing import Any

from coopexp.errors import DONE, NO_DESIGN
from coopexp.runs.promise import IN_THE_MEAN, UNCLIPPED, conditions, of_controller
from coopexp.storage.folder import RunFolder
from coopexp.storage.proof import claims

LABEL, WIDTH = 14, 84  # The widths of the two columns.
NEW_LINE = "\n" + " " * LABEL
# A controller's estimators are tuned for its cost, so their own bounds would mislead.
NOT_IN_LOOP = ("gamma", "omega", "excess", "hinf_norm", "filtered_rms_error", "error_energy")


def exit_status(folder: RunFolder) -> int:
    """0 if the run did what its pipeline asks."""
    return NO_DESIGN if folder.summary.status in ("infeasible", "failed") else DONE


def table(folder: RunFolder, published: Any = None) -> str:
    """Status, the guarantee beside what is achieved, and where the files are."""
    summary, m = folder.summary, folder.summary.metrics
    published = published if isinstance(published, dict) and not summary.feedback else {}

    def shown(key: str) -> str:
        if key.endswith("saturation"):
            return f"{100 * m[key]:.3g}%"
        label = f" ({summary.inexact[key]})" if key in summary.inexact else ""
        return (f"{m[key]:.0f}" if 1e4 <= m[key] < 1e9 else f"{m[key]:.4g}") + label

    repeats = m.get("hinf_norm") != m.get("true_level")
    meanings = {
        "control_level": "of the closed loop",
        "control_saturation": "of the simulated time",
        "level": bool(summary.feedback) * "of the estimators",
        "decay_rate": (summary.feedback == "output") * "of the estimators",
        "hinf_norm": repeats
        * "the level counts a disturbance once for each estimator that it enters",
        "rms_error": bool(summary.period) * "before the reading",
        "filtered_rms_error": "after the reading",
        "control_energy": "the energy of z in the simulation",
        "leak": "times the RMS of the state adds to that of the error",
        "input_leak": "times the RMS of the known inputs adds to that of the error",
    }
    rows = [("status", summary.status), ("reason", summary.reason or "")]
    if (claimed := claims(folder)) and summary.status != "certified":
        rows.append(("design", "It passed the certificate check, and is kept."))
    given, promise = conditions(folder) if claimed else ("", "")
    closed, when_lost = of_controller(folder) if claimed else ("", "")
    rows += [("made for", given), ("promise", f"{closed} {promise}".strip())]
    rows.append(("lost packet", when_lost))
    central = f"central {'LQR' if summary.feedback == 'state' else 'LQG'}"
    central += " with every reading at once" * bool(promise)
    if m.get("lqg_rms") and "control_rms" in m:
        central = f"{m['control_rms'] / m['lqg_rms']:.4g} times that of the {central},"
    bound = "bound on its mean" if promise == IN_THE_MEAN else "bound"
    ideal = "as certified" if promise else "ideal"
    kalman = "Kalman filter" + " with every reading at once" * bool(promise)
    for label, key, beside in (
        ("control level", "control_level", {}),
        ("control RMS", "control_rms", {"lqg_rms": central}),
        ("cost", "control_energy", {"control_energy_bound": bound}),
        ("at a limit", "control_saturation" * (UNCLIPPED in closed), {}),
        ("deployed cost", "deployed_control_energy", {"deployed_control_saturation": "at a limit"}),
        ("γ", "gamma", {}),
        ("ω", "omega", {}),
        ("level", "level", {"true_level": "true", "central_level": "central bound"}),
        ("leak", "leak" if m.get("leak") or promise else "", {}),
        ("input leak", "input_leak" if m.get("input_leak") else "", {}),
        ("excess", "excess", {"least_level": "times the least possible level,"}),
        ("true level", "" if "level" in m else "true_level", {"central_level": "central bound"}),
        ("H∞ norm", "hinf_norm", {}),
        ("RMS error", "rms_error", {"kalman_rms_error": kalman}),
        ("RMS error", "filtered_rms_error", {"kalman_filtered_rms_error": kalman}),
        ("decay rate", "decay_rate", {}),
        ("error energy", "error_energy", {"energy_bound": bound}),
        ("deployed", "deployed_energy", {"energy_growth": "error energy, up by a factor of"}),
        ("error left", "remaining_error", {"remaining_error_ideal": f"deployed; {ideal}"}),
        ("stable period", "longest_period", {}),
        ("stable delay", "longest_delay", {}),
    ):
        if key in m and not (closed and key in NOT_IN_LOOP):
            notes = [meanings[key]] if meanings.get(key) else []
            notes += [f"{word} {shown(other)}" for other, word in beside.items() if other in m]
            if key == "decay_rate" and claimed:
                notes.append(f"guaranteed {summary.alpha:g}")
            notes += [f"published {published[key]}"] if key in published else []
            rows.append((label, f"{shown(key):<9} {', '.join(notes)}".rstrip()))
    if claimed and m.get("estimators", 1) > 1:
        rows.append(("links", f"{m['links']:<9,.0f} between {m['estimators']:,.0f} estimators"))
    rows.append(("note", published.get("note", "") if claimed else ""))
    wrapper = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False)
    lines = [label.ljust(LABEL) + NEW_LINE.join(wrapper.wrap(text)) for label, text in rows if text]
    return "\n".join(["", *lines, "files".ljust(LABEL) + str(folder.path)])
