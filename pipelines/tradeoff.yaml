# As `evaluate`, after `growth.steps` greedy additions to the graph and the partition.
defaults: [evaluate, _self_]
stages:
  growth: {_target_: coopexp.runs.stages.growth, takes: [config, network], gives: network, after: graph}
  figures: {_target_: coopexp.runs.stages.graph_figures, takes: [config, folder, network]}
