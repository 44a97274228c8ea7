"""From a remedy to the command line that applies it."""

from __future__ import annotations

import shlex
from dataclasses import fields

from coopexp.config.overrides import key_of
from coopexp.config.wording import override
from coopexp.errors import Obstacle, Remedy
from coopexp.synthesis.spec import Spec

# They are about one run, and not about its problem.
OF_THE_RUN = ("hydra", "tracking", "cache", "returns")
OF_THE_METHOD = ("solver", "growth")
OF_ANY_METHOD = [f"synthesis.{field.name}" for field in fields(Spec)]


def command(overrides: list[str], remedy: Remedy) -> str:
    """A run's command line with the remedy, and without what would not go with that."""
    added = [override(setting) for setting in remedy.settings]
    chosen = [key for key in map(key_of, added) if "." not in key]
    dropped = [*OF_THE_RUN, *chosen, *OF_THE_METHOD * ("synthesis" in chosen)]

    def stays(given: str) -> bool:
        if (key := key_of(given)) in map(key_of, added):
            return False
        if key == "experiment":  # The others are sweeps, or set keys of their own method.
            return given == "experiment=paper" or not chosen
        return key in OF_ANY_METHOD or key.replace("/", ".").split(".")[0] not in dropped

    return shlex.join(["coopexp", "run", *filter(stays, overrides), *added])


def commanded(error: Obstacle, overrides: list[str]) -> Obstacle:
    """The error, with the whole command for the last remedy that takes another method."""
    for remedy in reversed(error.remedies):
        if key_of(choice := override(remedy.settings[0])) == "synthesis":
            return type(error)(f"{error} The command for {choice}: {command(overrides, remedy)}")
    return error
