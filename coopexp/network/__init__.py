"""Partitions, graphs and links."""

from coopexp.network import graphs, partitions

__all__ = ["graphs", "partitions"]
