"""Users' copies of the first `config.yaml` name the sweep's callback by this path."""

from importlib import import_module

SweepCallback = import_module("coopexp.sweeps.callback").SweepCallback
