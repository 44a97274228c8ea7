"""Recorded data, read piece by piece as loggers and spreadsheets save it."""
