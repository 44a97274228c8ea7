"""The short table at the end of a run, and the exit status that goes with it."""

from __future__ import annotations

import textwrap
from typing import Any

from coopexp.errors import DONE, NO_DESIGN
from coopexp.runs.promise import IN_THE_MEAN, conditions
from coopexp.storage.folder import RunFolder

LABEL, WIDTH = 14, 84  # The widths of the two columns.
NEW_LINE = "\n" + " " * LABEL


def exit_status(folder: RunFolder) -> int:
    """0 if the run did what its pipeline asks."""
    return NO_DESIGN if folder.summary.status in ("infeasible", "failed") else DONE


def table(folder: RunFolder, published: Any = None) -> str:
    """Status, the guarantee beside what is achieved, and where the files are."""
    summary, m = folder.summary, folder.summary.metrics
    published = published if isinstance(published, dict) else {}

    def shown(key: str) -> str:
        label = f" ({summary.inexact[key]})" if key in summary.inexact else ""
        return (f"{m[key]:.0f}" if 1e4 <= m[key] < 1e9 else f"{m[key]:.4g}") + label

    repeats = m.get("hinf_norm") != m.get("true_level")
    meanings = {
        "hinf_norm": repeats
        * "the level counts a disturbance once for each estimator that it enters",
        "rms_error": bool(summary.period) * "before the reading",
        "filtered_rms_error": "after the reading",
        "leak": "times the RMS of the state adds to that of the error",
        "input_leak": "times the RMS of the known inputs adds to that of the error",
    }
    rows = [("status", summary.status), ("reason", summary.reason or "")]
    if summary.status != "certified" and "level" in m:
        rows.append(("design", "It passed the certificate check, and is kept."))
    given, promise = conditions(folder) if "level" in m else ("", "")
    rows += [("made for", given), ("promise", promise)]
    bound = "bound on its mean" if promise == IN_THE_MEAN else "bound"
    ideal = "as certified" if promise else "ideal"
    kalman = "Kalman filter" + " with every reading at once" * bool(promise)
    for label, key, beside in (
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
        if key in m:
            notes = [meanings[key]] if meanings.get(key) else []
            notes += [f"{word} {shown(other)}" for other, word in beside.items() if other in m]
            if key == "decay_rate" and "level" in m:
                notes.append(f"guaranteed {summary.alpha:g}")
            notes += [f"published {published[key]}"] if key in published else []
            rows.append((label, f"{shown(key):<9} {', '.join(notes)}".rstrip()))
    if "level" in m and m.get("estimators", 1) > 1:
        rows.append(("links", f"{m['links']:<9,.0f} between {m['estimators']:,.0f} estimators"))
    rows.append(("note", published.get("note", "") if "level" in m else ""))
    wrapper = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False)
    lines = [label.ljust(LABEL) + NEW_LINE.join(wrapper.wrap(text)) for label, text in rows if text]
    return "\n".join(["", *lines, "files".ljust(LABEL) + str(folder.path)])
