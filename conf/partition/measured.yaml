# A subsystem's states, and those that its sensors read.
_target_: coopexp.network.partitions.measured
estimators: null
size: null
