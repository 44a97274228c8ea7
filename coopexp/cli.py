"""The `coopexp` command. It imports only what the chosen subcommand needs."""

from __future__ import annotations

import argparse
import gc
import os
import signal
import sys
from importlib import import_module
from typing import Any, NoReturn

from coopexp import __version__
from coopexp.config.wording import as_flag, as_key
from coopexp.errors import InputError, NoDesign
from coopexp.files import escape_output
from coopexp.parameters import spelt

EPILOG = "Exit status: 0 done, 2 bad input, 3 no certified design (or it does not hold)."


def parser() -> argparse.ArgumentParser:
    """All subcommands. Each has a module and a function of its name, which does its job."""
    root = argparse.ArgumentParser(
        "coopexp",
        description="Design, certify, simulate and track cooperative H∞ estimators.",
        epilog=EPILOG,
    )
    root.add_argument("--version", action="version", version=f"coopexp {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, job: str, *, run: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=job, description=job)
        if run:
            sub.add_argument("run", metavar="RUN", help="a run folder")
        return sub

    uri = "the MLflow store (default: MLFLOW_TRACKING_URI, else ./mlflow.db)"
    commands.add_parser("design", help="estimators for the model in a file, with no other setting")
    commands.add_parser("run", help="run a pipeline, or with -m a sweep; see 'coopexp run --help'")

    command("verify", "repeat the certificate check from a run folder alone", run=True)

    sub = command("reproduce", "run again from what a run stored, and compare")
    sub.add_argument("run", metavar="RUN", help="a run folder, or an MLflow run id")
    sub.add_argument("-o", "--output", help="keep the new run in this folder")
    sub.add_argument("--tolerance", type=float, default=1e-3, help="relative; default: 0.001")
    sub.add_argument("--trust", action="store_true", help="call the functions that it names")
    sub.add_argument("--uri", help=uri)

    sub = command("compare", "a table, plots and a page from tracked runs")
    sub.add_argument("runs", metavar="RUN", nargs="*", help="folders (default: all of MLflow's)")
    many: dict[str, Any] = {"action": "append", "default": []}
    sub.add_argument("-e", "--experiment", **many, help="only this MLflow experiment")
    sub.add_argument("-s", "--sweep", **many, help="only this sweep: its folder, id or name")
    sub.add_argument("-f", "--filter", default="", help="an MLflow filter: 'metrics.level < 1'")
    sub.add_argument("-o", "--output", **many, help="a .csv, .parquet, .tex or .html file")
    sub.add_argument(
        "--sort", help="a metric or setting; default: level, or hinf_norm if countings differ"
    )
    sub.add_argument("--rows", type=int, default=40, help="rows to print; default: 40")
    sub.add_argument("--uri", help=uri)

    sub = command("estimate", "run the estimators on recorded data", run=True)
    _add_log(sub)
    estimates = "a .csv or .parquet file (default: in RUN/estimates)"
    sub.add_argument("-o", "--output", help=estimates)
    when = "before each row's readings (default), after them, or from the whole log"
    sub.add_argument("--estimate", choices=["predicted", "filtered", "smoothed"], help=when)
    whose = "the certified estimators (default), or a central time-varying Kalman filter"
    sub.add_argument("--filter", choices=["design", "kalman"], help=whose)
    start = "auto (default), rest, fit, or NAME=VALUE, once for each state to set"
    sub.add_argument("--start", action="append", help=start)
    sub.add_argument("--std", action="store_true", help="add a column NAME_std for each state")
    sub.add_argument("--loss", type=float, help="lose each packet with this probability")
    sub.add_argument("--seed", type=int, help="of the packets that are lost (default: 0)")
    sub.add_argument("--untracked", action="store_true", help="do not log to MLflow")
    sub.add_argument("--uri", help=uri)

    sub = command("fit", "the noise sizes that make a log most likely")
    sub.add_argument("model", metavar="MODEL", help="a model's file, as for 'coopexp design'")
    _add_log(sub)
    sub.add_argument("-o", "--output", required=True, help="the fitted model: .yaml or .json")
    sub.add_argument(
        "overrides", metavar="plant.KEY=VALUE", nargs="*", default=[], help="as for design"
    )

    sub = command("export", "the estimators as state-space models, or as C for a device", run=True)
    sub.add_argument("--period", type=float, help="sample a continuous design at this period")
    formats = "a .mat, .npz or .json file, or a folder (default: RUN/export; for C, RUN/export/c)"
    sub.add_argument("-o", "--output", **many, help=formats)
    kinds = ["mat", "npz", "json", "c"]
    sub.add_argument("--format", type=str.lower, choices=kinds, help="default: the first three")
    single: dict[str, Any] = {"action": "store_const", "const": "float", "default": "double"}
    sub.add_argument("--float", dest="real", **single, help="C in float, not in double")

    sub = command("node", "run one estimator, live, on an MQTT broker", run=True)
    sub.add_argument("--estimator", required=True, metavar="NAME", help="which one")
    sub.add_argument("--broker", required=True, metavar="URL", help="mqtt://HOST or mqtts://HOST")
    sub.add_argument("--start", action="append", help=start.replace("fit, ", ""))
    _add_live(sub)

    sub = command("live", "run all estimators as processes on an MQTT broker", run=True)
    sub.add_argument("--broker", metavar="URL", help="as for node (default: its own, on loopback)")
    sub.add_argument("--port", type=int, help="of its own broker (default: any that is free)")
    sub.add_argument("--start", action="append", help=start)
    _add_live(sub)
    _add_log(sub, "--log")
    sub.add_argument("-o", "--output", help=f"with --log: {estimates}")

    sub = command("figures", "draw a run's figures again from its Parquet files", run=True)
    sub.add_argument("-o", "--output", help="the folder to draw into (default: RUN/figures)")

    sub = command("track", "log finished run folders or sweeps to MLflow")
    sub.add_argument("runs", metavar="RUN", nargs="+", help="a run folder, or a sweep's folder")
    sub.add_argument("--uri", help="the MLflow store (default: as for the run)")
    sub.add_argument("--experiment", help="the experiment (default: as for the run)")

    sub = command("ui", "the MLflow UI, on loopback")
    sub.add_argument("--port", type=int, default=5000, help="default: 5000")
    sub.add_argument("--uri", help=uri)
    return root


def _add_live(sub: argparse.ArgumentParser) -> None:
    """The flags that say how nodes run."""
    sub.add_argument("--prefix", default="coopexp", help="of all topics (default: coopexp)")
    topic = "take a sensor or input from this topic, and from this field of its JSON"
    sub.add_argument("--topic", action="append", metavar="NAME=TOPIC[:FIELD]", help=topic)
    login = "a name and a password, on two lines (default: COOPEXP_MQTT_USERNAME and _PASSWORD)"
    sub.add_argument("--credentials", metavar="FILE", help=login)
    sub.add_argument("--ca", metavar="FILE", help="the authority to trust (default: the system's)")
    sub.add_argument("--speed", type=float, help="go by the clock, this many times as fast")
    sub.add_argument("--actuate", action="store_true", help="publish a controller's commands")
    settle = "before the first command (default: three time constants of the estimators)"
    sub.add_argument("--settle", type=int, metavar="SAMPLES", help=settle)


def _add_log(sub: argparse.ArgumentParser, name: str = "log") -> None:
    """A log, and the flags that say how to read it."""
    many: dict[str, Any] = {"action": "append", "default": []}
    sub.add_argument(name, metavar="LOG", help="a CSV, xlsx, Parquet or .mat file")
    header = "the column of time, or of a sensor, input or state; a position, or nothing for none"
    sub.add_argument("--column", **many, metavar="NAME=HEADER", help=header)
    sub.add_argument("--time-scale", type=float, help="the model's time in one unit of the log's")
    orders = ["day-first", "month-first", "year-first"]
    sub.add_argument("--dates", choices=orders, help="how to read 01/02/24")
    sub.add_argument(
        "--date-format", metavar="FORMAT", help="as for strptime: '%%d.%%m.%%Y %%H:%%M'"
    )
    sub.add_argument("--missing", **many, metavar="VALUE", help="a code for no reading: -999, ERR")
    sub.add_argument("--decimal", choices=["point", "comma"], help="how to read 1,234")
    sub.add_argument("--sheet", help="the sheet of a workbook")


def dispatch(arguments: list[str]) -> int:
    """Do what the command line says, and return the exit status."""
    flagged = arguments[:1] in (["estimate"], ["fit"], ["node"], ["live"])
    with spelt(as_flag if flagged else as_key):
        return _attempt(arguments)


def _parsed(arguments: list[str]) -> argparse.Namespace:
    """Overrides may also follow the flags, where argparse does not look for them."""
    options, rest = parser().parse_known_args(arguments)
    if "overrides" not in options or any(word.startswith("-") for word in rest):
        return parser().parse_args(arguments) if rest else options
    options.overrides = [*options.overrides, *rest]
    return options


def _attempt(arguments: list[str]) -> int:
    try:
        if arguments[:1] in (["design"], ["run"]):  # Hydra reads their arguments.
            return int(import_module(f"coopexp.commands.{arguments[0]}").main(arguments[1:]))
        options = vars(_parsed(arguments))
        name = options.pop("command")
        return int(getattr(import_module(f"coopexp.commands.{name}"), name)(**options))
    except (InputError, NoDesign) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3
    except BrokenPipeError:
        raise
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space."
        print(f"error: {where}{error.strerror or error}. {remedy}", file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory. Use a smaller plant, or smaller estimators.", file=sys.stderr)
        return 3


def main() -> NoReturn:
    """The console script."""
    escape_output()
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, signal.default_int_handler)
    try:
        status = dispatch(sys.argv[1:])
        gc.freeze()  # Spares the last collection, of every library's objects.
        sys.exit(status)
    except (KeyboardInterrupt, BrokenPipeError) as error:
        if isinstance(error, KeyboardInterrupt):
            print("interrupted", file=sys.stderr, flush=True)
        os._exit(130)  # A solver may still be running on its thread.
