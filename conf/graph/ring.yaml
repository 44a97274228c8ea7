# Also from each estimator to the next, and from the last to the first.
_target_: coopexp.network.graphs.ring
