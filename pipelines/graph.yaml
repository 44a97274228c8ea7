# The estimators and their links, with no synthesis.
defaults: [_network, _self_]
stages:
  diagnosis: {_target_: coopexp.runs.stages.diagnosis, takes: [config, network], gives: diagnosis}
  figures: {_target_: coopexp.runs.stages.graph_figures, takes: [config, folder, network]}
