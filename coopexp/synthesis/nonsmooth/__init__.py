"""Descent on the H∞ norm itself."""
