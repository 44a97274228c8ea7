# Split the graph of A into `estimators` parts, or into parts of about `size` states (default 10).
_target_: coopexp.network.partitions.auto
estimators: null
size: null
