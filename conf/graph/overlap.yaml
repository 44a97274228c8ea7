# Also both ways between any two holders of one state.
_target_: coopexp.network.graphs.overlap
