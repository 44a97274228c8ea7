"""Points, ranking and resumption."""
