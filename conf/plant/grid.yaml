# The swing dynamics of a MATPOWER case: a body for each bus, a spring 1/x for each branch.
_target_: coopexp.plants.grid
path: ??? # a .m or .mat case, or a name such as case9 if the matpower package is installed
measured: null # bus numbers; all by default
inertia: 1.0
damping: 0.5
force: 1.0
noise: 1.0
period: null # a time at which to sample the plant
