"""Obstacles, limits of size, and remedies."""
