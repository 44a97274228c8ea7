# Only the edges that the plant's couplings require.
_target_: coopexp.network.graphs.required
