"""The best gains on a pattern, and the pruning of that pattern, for a cost that the caller gives.

The gains are one matrix L, in blocks of some rows and one column. Several gains that are to move
together stand along its diagonal, with the blocks between them ruled out.
"""
