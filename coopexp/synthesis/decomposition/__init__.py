"""Overlapping domain decomposition: the patches, their subproblems, and how they are joined."""
