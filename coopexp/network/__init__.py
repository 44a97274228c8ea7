"""Partitions, graphs and links."""
