"""Fewer coupling links for a discrete plant, at the price of a certified leak."""
