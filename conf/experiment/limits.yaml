# @package _global_
# The longest stable period and delay, and the error that sampling and delay leave without noise.
defaults:
  - override /pipeline: deploy
  - override /disturbance: none
  - override /noise: none

returns: remaining_error

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      synthesis: multipliers, joint
      deployment.period: 0.001, 0.01, 0.1
      deployment.delay: 0, 0.1
