"""Runs: config, stages, run folders, sweeps and tracking."""
