"""Obstacles, remedies and forecasts."""
