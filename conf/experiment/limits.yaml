# @package _global_
# The longest stable period and delay, and the error that sampling and delay leave without noise.
defaults:
  - override /plant: chain
  - override /partition: overlap
  - override /graph: overlap
  - override /pipeline: deploy
  - override /disturbance: none
  - override /noise: none

plant:
  size: 4

synthesis:
  refine_seconds: 5

returns: remaining_error

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      synthesis.refine: false, true
      deployment.period: 0.001, 0.01, 0.1
      deployment.delay: 0, 0.02
