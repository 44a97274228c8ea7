# @package _global_
# The γ–ω trade-off of the published example: the least level along rays of different slope.
defaults:
  - paper
  - override /pipeline: evaluate

synthesis:
  gain_limit: 100

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      synthesis.omega: 0.5, 1, 2, 4, 6, 8.4, 12, 18, 30, 60
