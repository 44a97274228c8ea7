# The swing dynamics of a MATPOWER case: a body for each bus, a spring 1/x for each branch.
# Bus 7 is the subsystem 7, with the states angle7 and speed7 and the sensor y7; x is in per unit.
# Resistances, taps, generators, DC lines and isolated buses (of type 4) play no part. The
# conversion from ohms that ends a distribution case is applied. Other code that changes buses or
# branches is refused; MATPOWER's savecase writes such a case as plain tables.
_target_: coopexp.plants.grid
path: ??? # a .m or .mat case, or a name such as case9 if the matpower package is installed
measured: null # bus numbers; all by default
inertia: 1.0
damping: 0.5
force: 1.0
noise: 1.0
period: null # a time at which to sample the plant
every: null # a sensor is read once in so many periods: {y1: 20}, or {y1: [20, 3]} with its phase
dropout: null # the probability that a reading is missing: one number, or by sensor
Bu: null # the matrix of the inputs, or B if they enter where the disturbances do
actuators: null # the inputs that a controller sets, or {INPUT: SUBSYSTEM}; by default all
