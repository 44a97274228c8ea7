"""Cooperative H∞ estimation: design, certify and simulate networks of small estimators.

>>> import coopexp as cx
>>> network = cx.graphs.required(cx.partitions.measured(cx.plants.chain(10)))
>>> design = cx.synthesis.multipliers(network, cx.Spec(alpha=0.01, gain_limit=100))
>>> round(design.level, 2), bool(cx.check(design))
(2.46, True)

The names in `__all__` are the public interface. They are imported on first use, which keeps
the command line quick.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "plants": "plants",
    "partitions": "network.partitions",
    "graphs": "network.graphs",
    "synthesis": "synthesis",
    "signals": "simulation.signals",
}
_MEMBERS = {
    "Plant": "plants",
    "Partition": "network.partition",
    "Network": "network.network",
    "Spec": "synthesis",
    "Solver": "synthesis",
    "Design": "analysis.design",
    "Certificate": "analysis.design",
    "check": "analysis.certificate",
    "evaluate": "analysis.evaluation",
    "Scenario": "simulation",
    "simulate": "simulation",
    "Deployment": "simulation",
    "deploy": "simulation",
    "estimators": "export.estimators",
    "load_design": "storage.design",
    "InputError": "errors",
    "NoDesign": "errors",
    "Infeasible": "errors",
    "Failed": "errors",
}
__all__ = [*_MODULES, *_MEMBERS]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"coopexp.{_MODULES[name]}")
    if name in _MEMBERS:
        return getattr(import_module(f"coopexp.{_MEMBERS[name]}"), name)
    raise AttributeError(f"module 'coopexp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
