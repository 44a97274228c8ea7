"""Stages, the runner and the cache."""
