"""`coopexp live`: all estimators as processes on this machine."""

from __future__ import annotations

import shutil
import sys
import time
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

from threadpoolctl import threadpool_limits

from coopexp.analysis.design import Design
from coopexp.commands.flags import columns_of
from coopexp.commands.loopback import free_port
from coopexp.commands.running import broker_at, plan_of, require_extra, topics_of
from coopexp.commands.stored import usable_design
from coopexp.errors import DONE, INTERRUPTED, NO_DESIGN, Failed, InputError
from coopexp.live.broker import Broker
from coopexp.live.clock import Clock
from coopexp.live.node import Plan
from coopexp.live.site import require_discrete
from coopexp.live.topics import Topics
from coopexp.live.watch import Watch
from coopexp.logs.hints import Hints
from coopexp.simulation.replay.options import Options
from coopexp.storage.folder import RunFolder

if TYPE_CHECKING:
    from coopexp.commands.replaying import Output
    from coopexp.live.connection import Connection
    from coopexp.live.processes import Processes

REDRAW, REPRINT = 0.25, 10.0  # Seconds between two tables: on a terminal, and in a file.


def live(
    run: str,
    broker: str | None,
    port: int | None,
    prefix: str,
    topic: list[str] | None,
    credentials: str | None,
    ca: str | None,
    log: str | None,
    output: str | None,
    column: list[str],
    start: list[str] | None,
    speed: float | None,
    actuate: bool,
    settle: int | None,
    **reading: Any,
) -> int:
    """Run until Ctrl-C, or to the end of the log."""
    require_extra("paho", *["amqtt"] * (broker is None))
    from coopexp.live.processes import Processes

    if broker is None and (ca or credentials):
        raise InputError("--ca and --credentials are for your own broker. Name it with --broker.")
    if broker is not None and port is not None:
        raise InputError("--port is for the broker that this starts. Put yours into --broker.")
    if log is None and (output or column or any(reading.values())):
        raise InputError("--output and the flags that describe a log need --log.")
    if log is not None and (actuate or topic or settle is not None):
        raise InputError(
            "A recording must not reach a real plant, so --log cannot go with --actuate, "
            "--settle or --topic."
        )
    address = None if broker is None else broker_at(broker, ca, credentials)
    folder = RunFolder.open(run)
    if (design := usable_design(folder, "run")) is None:
        return NO_DESIGN
    require_discrete(design)
    with threadpool_limits(1, "blas"), Processes() as processes:
        nodes = Nodes(design, topics_of(design, prefix, topic), processes, address, port or 0)
        if log is None:
            _watch(nodes, plan_of(design, start, speed, actuate, settle))
        from coopexp.commands.replaying import Output

        clock = None if speed is None else Clock.of(design.network.plant, speed)
        hints, options = Hints(columns_of(column), **reading), Options(start=start or "auto")
        return _play(nodes, clock, log, hints, options, Output(output, log, folder))


class Nodes:
    """A design's nodes on a broker, and their table."""

    def __init__(
        self, design: Design, topics: Topics, processes: Processes, broker: Broker | None, port: int
    ) -> None:
        self.design, self.topics, self.processes = design, topics, processes
        self.broker, self.port, self.watch = broker, port, Watch(design, topics)
        self._shown, self._drawn = time.monotonic(), 0

    def start(self) -> Connection:
        """Start the processes. Returns the connection by which to follow them."""
        from coopexp.live.connection import Connection

        broker = self.broker or self.processes.start_broker(free_port(self.port))
        self.processes.start_nodes(self.design, broker, self.topics)
        where = f"{broker}, under {self.topics.prefix}"
        print(f"{'nodes':<12}{len(self.processes.nodes)} on {where}", flush=True)
        return Connection(broker, self.watch.topics)

    def show(self, last: bool = False) -> None:
        """Print the table if it is time. On a terminal it replaces the one before."""
        terminal = sys.stdout.isatty()
        if not last and time.monotonic() - self._shown < (REDRAW if terminal else REPRINT):
            return
        lines, back = [*self.watch.lines(), ""], ""
        if terminal:
            width, height = shutil.get_terminal_size()
            back = f"\x1b[{self._drawn}F\x1b[J" * bool(self._drawn)
            if not last:  # The cursor could not go back over what wraps or scrolls.
                lines = [line[: width - 1] for line in lines[: height - 1]]
        print(back + "\n".join(lines), flush=True)
        self._shown, self._drawn = time.monotonic(), len(lines)


def _watch(nodes: Nodes, plan: Plan) -> NoReturn:
    """A node that ends is left for the user to start again: the others coast."""
    processes = nodes.processes
    with nodes.start() as connection:
        processes.begin(plan)
        try:
            while True:
                nodes.watch.read(connection.poll(REDRAW))
                nodes.show()
                ended = set(processes.ended())
                if ended >= set(processes.nodes) or ended & set(processes.brokers):
                    raise Failed("The broker, or every node, has ended.")
        finally:
            nodes.show(last=True)


def _play(
    nodes: Nodes, clock: Clock | None, log: str, hints: Hints, options: Options, out: Output
) -> int:
    from coopexp.live.player import Played, Player
    from coopexp.runs.console import Console
    from coopexp.simulation.replay.walk import Replay

    design, watch, console = nodes.design, nodes.watch, Console([], quiet=True)
    player = Player(design, nodes.topics, clock, nodes.processes, watch, nodes.show)
    with console.listening():
        replay = Replay(design, log, hints, options, partial(Played, player))
    with nodes.start() as player.connection, console.listening():
        fit, files = out.write(replay)
    nodes.show(last=True)
    for notice in console.notices:
        print(f"note: {notice}")
    if (lost := watch.total("lost")) or player.unread:
        print(
            f"note: {lost:,} of {watch.total('due'):,} packets and {player.unread:,} readings or "
            f"inputs were late or lost, so these are not the numbers of 'coopexp estimate'."
        )
    out.report(replay, fit, files)
    if player.interrupted:
        print(f"interrupted after {replay.trace.rows:,} rows, which are written", file=sys.stderr)
    return INTERRUPTED if player.interrupted else DONE
