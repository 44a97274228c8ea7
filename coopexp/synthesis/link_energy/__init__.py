"""Certificates whose P has entries between neighbouring estimators, and gains to suit them."""
