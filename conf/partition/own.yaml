# Every state is held once, by its owner. Sensors may read others' states.
_target_: coopexp.network.partitions.own
estimators: null
size: null
