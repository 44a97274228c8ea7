"""Gains and their certificate for late or lost messages, and for slow sensors. Dense."""
