"""A network's channel and windows, in a run folder."""

from __future__ import annotations

from dataclasses import asdict, fields, replace

import numpy as np

from coopexp import parquet
from coopexp.errors import Failed, InputError
from coopexp.network.channel import Channel, Windows
from coopexp.network.links import COUPLING
from coopexp.network.network import Network
from coopexp.numerics.arrays import assemble, entries
from coopexp.parquet import Table
from coopexp.storage.folder import RunFolder

MATRICES = [field.name for field in fields(Windows)]


def write_channel(network: Network, folder: RunFolder) -> None:
    """Write the windows' rows. The channel, and the matrices that there are, go to the summary."""
    summary, given = folder.summary, vars(network.windows) if network.windows else {}
    summary.channel = asdict(network.channel) if network.channel else {}
    summary.windows = [name for name, rows in given.items() if rows is not None]
    if not summary.windows:
        (folder.path / "windows.parquet").unlink(missing_ok=True)
        return
    coupling, parts = network.links[network.links.kind == COUPLING], []
    for name in summary.windows:
        row, col, value = entries(given[name])
        estimator = np.full(len(row), -1)
        if name == "coast":
            estimator, row = coupling.target[row], coupling.state[row]
        parts.append((np.full(len(row), MATRICES.index(name)), estimator, row, col, value))
    which, estimator, row, col, value = map(np.concatenate, zip(*parts, strict=True))
    named = {"matrix": parquet.labels(MATRICES, which), "estimator": parquet.optional(estimator)}
    parquet.write(folder.path, "windows", **named, row=row, col=col, value=value)


def stored_channel(folder: RunFolder) -> Channel:
    """The channel that a run's design is made for."""
    try:
        return Channel(**folder.summary.channel)
    except (TypeError, InputError):
        raise folder.damaged("channel") from None


def with_channel(network: Network, folder: RunFolder) -> Network:
    """The network with the run's channel and windows."""
    network, names = replace(network, channel=stored_channel(folder)), folder.summary.windows
    if not names:
        return network
    if names != [name for name in MATRICES if name in names or name == "A"]:
        raise folder.damaged("windows")
    table, n = Table(folder.path, "windows"), network.plant.n
    which = table.choice("matrix", names)
    row = table.index("row", n)
    col = table.index("col", n)
    value = table.column("value", float)
    coupling = network.links[network.links.kind == COUPLING]
    coasts = table.column("matrix", str) == "coast"
    estimator = table.index("estimator", network.partition.count, where=coasts)
    row[coasts] = coupling.find(COUPLING, estimator[coasts], row[coasts])
    if (row < 0).any():
        raise Failed("A row of windows.parquet coasts a state that its estimator does not receive.")
    rows = {
        name: assemble(row[x], col[x], value[x], (len(coupling) if name == "coast" else n, n))
        for name, x in ((name, which == k) for k, name in enumerate(names))
    }
    return replace(network, windows=Windows(**rows))
