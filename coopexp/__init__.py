"""Cooperative H∞ estimation: design, certify and simulate networks of small estimators.

>>> import coopexp as cx
>>> network = cx.graphs.required(cx.partitions.measured(cx.plants.chain(10)))
>>> design = cx.synthesis.multipliers(network, cx.Spec(alpha=0.01, gain_limit=100))
>>> round(design.level, 2), bool(cx.check(design))
(2.46, True)

The names in `__all__`, which `__init__.pyi` lists, are the public interface. They are imported
on first use, which keeps the command line quick.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
