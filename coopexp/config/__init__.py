"""Schemas, overrides and validation."""
