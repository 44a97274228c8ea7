# @package _global_
# One design under 50 random initial states, disturbances and noises.
defaults:
  - override /pipeline: simulate

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(0, 50)
