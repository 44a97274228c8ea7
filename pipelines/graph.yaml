# The estimators and their links, with no synthesis.
stages:
  plant:       {_target_: coopexp.runs.stages.plant, takes: [config], gives: plant}
  partition:   {_target_: coopexp.runs.stages.partition, takes: [config, plant], gives: partition}
  graph:       {_target_: coopexp.runs.stages.graph, takes: [config, partition], gives: network}
  diagnosis:   {_target_: coopexp.runs.stages.diagnosis, takes: [config, network], gives: diagnosis}
  figures:     {_target_: coopexp.runs.stages.graph_figures, takes: [config, folder, network]}
