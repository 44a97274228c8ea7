# @package _global_
# The longest stable period and delay, and the error that sampling and delay leave without noise.
# `multipliers` has no limit. `sparse` has a lower level, but a longest period.
defaults:
  - override /plant: chain
  - override /partition: own
  - override /pipeline: deploy
  - override /disturbance: none
  - override /noise: none

plant:
  size: 4

returns: remaining_error

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      synthesis: multipliers, sparse
      deployment.period: 0.001, 0.01, 0.1
      deployment.delay: 0, 0.02
