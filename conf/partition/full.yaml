# Every estimator holds every state.
_target_: coopexp.network.partitions.full
estimators: null
size: null
