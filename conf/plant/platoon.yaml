# Vehicles that measure the gap ahead; the leader measures its position.
_target_: coopexp.plants.platoon
size: 10
mass: 1.0
damping: 0.0
force: 1.0
noise: 1.0
spread: 0.0 # each constant is drawn within this share of its value
seed: 0
period: null # a time at which to sample the plant
every: null # a sensor is read once in so many periods: {y1: 20}, or {y1: [20, 3]} with its phase
dropout: null # the probability that a reading is missing: one number, or by sensor
Bu: null # the matrix of the inputs, or B if they enter where the disturbances do
actuators: null # the inputs that a controller sets, or {INPUT: SUBSYSTEM}; by default all
