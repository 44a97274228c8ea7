"""Plants: the record and the built-in ones."""

from coopexp.plants.generators import chain, heat, mesh, paper, platoon
from coopexp.plants.plant import Plant

__all__ = ["Plant", "chain", "heat", "mesh", "paper", "platoon"]
