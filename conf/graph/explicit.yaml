# Only the edges given, by estimator name: edges=[[1, 4], [3, 1]].
_target_: coopexp.network.graphs.explicit
edges: ???
repair: null # edge adds a missing required edge; hold lets its receiver hold the state
