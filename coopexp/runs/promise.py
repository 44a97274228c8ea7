"""In plain words: what a stored design is made for, and what its certificate then promises."""

from __future__ import annotations

from coopexp.errors import listing
from coopexp.parquet import Table
from coopexp.storage.channel import stored_channel
from coopexp.storage.folder import RunFolder

IN_THE_MEAN = (
    "The bounds hold for expected squares, if losses are independent. They promise nothing for one "
    "run, or for bursts."
)
ON_TIME = "The bounds hold for every run in which all packets and readings come on time."


def promise(folder: RunFolder) -> dict[str, str]:
    """Texts for `channel`, `sensors` and `promise`. One that has nothing to say is empty."""
    channel, (slow, missing) = stored_channel(folder), _readings(folder)
    lag = channel.lag(folder.summary.period)
    links = [f"delay {channel.delay:g} ({lag} period{'s' * (lag > 1)})"] * bool(lag)
    links += [f"{100 * channel.loss:g}% of packets lost"] * bool(channel.loss)
    promised = IN_THE_MEAN if channel.loss or missing else ON_TIME if channel or slow else ""
    return {
        "channel": ", ".join(links),
        "sensors": "; ".join(filter(None, [slow, missing])),
        "promise": promised if "level" in folder.summary.metrics else "",
    }


def _readings(folder: RunFolder) -> tuple[str, str]:
    """The slow sensors, and the unreliable ones."""
    sensors = Table(folder.path, "sensors") if folder.has("sensors") else None
    if not sensors or "every" not in sensors.table.column_names:
        return "", ""
    names, dropout = sensors.column("name", str), sensors.column("dropout", float)
    rates = zip(names, sensors.column("every", int), sensors.column("phase", int), strict=True)
    slow = [
        f"{name} every {every} periods" + f" from sample {phase}" * bool(phase)
        for name, every, phase in rates
        if every > 1
    ]
    missing = [f"{100 * p:g}% of {name}" for name, p in zip(names, dropout, strict=True) if p]
    if len(missing) > 1 and (dropout == dropout[0]).all():
        missing = [f"{100 * dropout[0]:g}% of readings"]
    return listing(slow, most=4), f"{listing(missing, most=4)} missing" * bool(missing)
