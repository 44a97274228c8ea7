"""`coopexp design FILE`: `coopexp run` with the settings that suit a user's own model."""

from __future__ import annotations

from pathlib import Path

from coopexp.commands import run
from coopexp.config import overrides, schema
from coopexp.errors import InputError
from coopexp.plants.files.matpower import is_matpower_case
from coopexp.storage.channel import stored_channel
from coopexp.storage.folder import RunFolder

USAGE = """\
usage: coopexp design FILE [-m] [key=value ...]

Design certified estimators for the model in FILE, close to the best possible and with few links.
FILE is a .mat, .npz, .json, .yaml, .xlsx or text file, a folder of matrices, or a MATPOWER case.

It is 'coopexp run' with other defaults, so every key of that works. The usual ones:
  partition.estimators=4     their number (default: the file's subsystems, or ten states each)
  plant.noise=0.1            the size of the sensors' noise; plant.disturbance likewise
  plant.period=0.01          sample a continuous model, and design in discrete time
  channel.delay=0.02         then certify it for late packets; channel.loss=0.1 for lost ones
  'plant.every={gps: 20}'    and for a sensor that is read once in 20 periods
  synthesis.within=1.3       accept a higher level for fewer links (default: 1.1)
  synthesis.norm=h2          aim at the Kalman filter's RMS error
  hydra.run.dir=FOLDER       where the results go (default: runs/...)
  --cfg job                  print every key and value"""


def main(arguments: list[str]) -> int:
    """Run on the file among these flags and overrides, and return the exit status."""
    if {"-h", "--help"} & set(arguments):
        print(USAGE)
        return 0
    flags, given = overrides.split(arguments)
    if not given or (overrides.is_setting(given[0]) and not Path(given[0]).exists()):
        raise InputError("Name the model first: coopexp design FILE [key=value ...]")
    file, *given = given
    return run.main([*settings(file, given), *given, *flags])


def settings(file: str, given: list[str]) -> list[str]:
    """The overrides that make `run` the front door, except where the user has chosen."""
    chosen = {overrides.key_of(o): o.partition("=")[2] for o in given}
    if "plant.path" in chosen:
        raise InputError("FILE is plant.path already. Leave plant.path out, or use 'coopexp run'.")
    kind = chosen.get("plant") or ("grid" if is_matpower_case(file) else "file")
    own = {"plant": kind, "plant.path": overrides.quoted(file), **overrides.FRONT_DOOR}
    if kind != "file":
        del own["plant.covariances"]
    if "from_run" in chosen:  # That run has its own, and an older one has neither key.
        del own["synthesis.counting"], own["synthesis.leak"]
    if (Path(file) / "summary.json").is_file() and "channel" not in chosen:
        channel = stored_channel(RunFolder.open(file))  # An earlier run brings its channel.
        own |= {f"channel.{key}": str(value) for key, value in vars(channel).items() if value}
    for group in ("synthesis", "partition"):
        if f"override /{group}:" in schema.experiment_text(chosen.get("experiment")):
            chosen[group] = ""
    return [f"{key}={value}" for key, value in own.items() if key not in chosen]
