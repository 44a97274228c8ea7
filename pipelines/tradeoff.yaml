# As `evaluate`, after `growth.steps` greedy additions to the graph and the partition.
stages:
  plant:       {_target_: coopexp.runs.stages.plant, takes: [config], gives: plant}
  partition:   {_target_: coopexp.runs.stages.partition, takes: [config, plant], gives: partition}
  graph:       {_target_: coopexp.runs.stages.graph, takes: [config, partition], gives: network}
  growth:      {_target_: coopexp.runs.stages.growth, takes: [config, network], gives: network}
  design:      {_target_: coopexp.runs.stages.design, takes: [config, folder, network], gives: design}
  certificate: {_target_: coopexp.runs.stages.certificate, takes: [folder, design], gives: verdict}
  simulation:  {_target_: coopexp.runs.stages.simulation, takes: [config, design], gives: simulation}
  evaluation:  {_target_: coopexp.runs.stages.evaluation, takes: [config, folder, design], gives: evaluation}
  figures:     {_target_: coopexp.runs.stages.graph_figures, takes: [config, folder, network]}
