# @package _global_
# What links and held states buy: a run after each greedy addition.
defaults:
  - override /pipeline: tradeoff

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      growth.steps: range(0, 5)
