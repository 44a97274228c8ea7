# @package _global_
# The nine-state example of Wu, Ugrinovskii and Allgöwer (ACC 2015).
plant:
  _target_: coopexp.plants.paper
  noise: 1.0
  period: null # a time at which to sample the plant
  every: null # a sensor is read once in so many periods: {y1: 20}, or {y1: [20, 3]} with its phase
  dropout: null # the probability that a reading is missing: one number, or by sensor
  Bu: null # the matrix of the inputs, or B if they enter where the disturbances do
  actuators: null # the inputs that a controller sets, or {INPUT: SUBSYSTEM}; by default all

# The published γ and ω are the reference, so level 1 is the published result.
synthesis:
  alpha: 0.1
  gamma: 11.1
  omega: 8.4
