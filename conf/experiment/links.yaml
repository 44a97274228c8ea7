# @package _global_
# The best level for each number of links: from no innovation link to the central filter.
# For a model of your own: coopexp design FILE experiment=links
defaults:
  - override /synthesis: sparse
  - override /partition: own
  - override /pipeline: evaluate

synthesis:
  seconds: 30.0 # for each point

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      synthesis.share: 0, 0.03, 0.08, 0.15, 0.25, 0.35, 0.5, 0.7, 1
