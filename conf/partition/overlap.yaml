# As `measured`, and each estimator also holds its neighbours, `depth` steps out.
_target_: coopexp.network.partitions.overlap
depth: 1
estimators: null
size: null
