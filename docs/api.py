"""Write the reference in docs/api.md, below its guide, from the docstrings of the public names."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import coopexp as cx

PAGE = Path(__file__).with_name("api.md")
MARK = "<!-- `python docs/api.py` writes all that follows from the docstrings. -->"
SECTIONS = {
    "Design": "design control check evaluate load_design",
    "Use": "estimate Estimates fit Fitted Stepper estimators",
    "Plants": "Plant plants",
    "Estimators and links": "partitions graphs Partition Network",
    "Methods": "Spec Solver Channel synthesis Design Certificate",
    "Simulation": "simulate deploy Scenario Deployment signals",
    "Errors": "InputError NoDesign Infeasible Failed",
}
MEMBERS = {
    "Plant": "from_matrices from_statespace sampled scheduled actuated",
    "Design": "level gamma omega max_gain leak input_leak control_level",
    "Stepper": "state step command",
}
OPTIONS = {
    "partitions": "own measured auto overlap full explicit",
    "graphs": "required overlap ring complete explicit",
    "signals": "none white sine pulse worst",
}


def entries(name: str) -> Iterator[tuple[str, Any]]:
    """A public name with its members; of a module, the functions that are config options."""
    thing = getattr(cx, name)
    if not isinstance(thing, ModuleType):
        yield name, thing
        members = MEMBERS.get(name, "").split()
    elif name in OPTIONS:
        members = OPTIONS[name].split()
    else:
        members = [m for m in thing.__all__ if inspect.isfunction(getattr(thing, m))]
    yield from ((f"{name}.{member}", getattr(thing, member)) for member in members)


def signature(name: str, thing: Any) -> str:
    """The call without its annotations, which `help` shows."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return f"cx.{name}"
    words, starred = [], False
    for p in inspect.signature(thing).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not starred:
            words, starred = [*words, "*"], True
        default = getattr(p.default, "__name__", repr(p.default)).replace("<factory>", "…")
        word = "**" * (p.kind is p.VAR_KEYWORD) + p.name
        words += [word if p.default is p.empty else f"{word}={default}"] * (word != "self")
    return f"cx.{name}({', '.join(words)})"


def page() -> str:
    """The guide as it stands, and the reference anew."""
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    for title, names in SECTIONS.items():
        lines += ["", f"## {title}"]
        for name, thing in (entry for top in names.split() for entry in entries(top)):
            text = inspect.getdoc(thing) or ""
            if not text or (dataclasses.is_dataclass(thing) and text.startswith(f"{name}(")):
                raise ValueError(f"{name} has no docstring.")
            text = re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text)
            lines += ["", f"### `{name}`", "", f"`{signature(name, thing)}`", "", text]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
