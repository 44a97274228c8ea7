# Every edge.
_target_: coopexp.network.graphs.complete
