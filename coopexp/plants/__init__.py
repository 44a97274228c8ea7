"""Plants: the record, the built-in ones, and a user's own."""

from coopexp.plants.generators import chain, heat, mesh, paper, platoon
from coopexp.plants.plant import Plant
from coopexp.plants.power import grid
from coopexp.plants.sources import inline, read

__all__ = ["Plant", "chain", "grid", "heat", "inline", "mesh", "paper", "platoon", "read"]
