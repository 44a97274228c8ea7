# How every pipeline begins.
stages:
  plant: {_target_: coopexp.runs.stages.plant, takes: [config], gives: plant}
  partition: {_target_: coopexp.runs.stages.partition, takes: [config, plant], gives: partition}
  graph: {_target_: coopexp.runs.stages.graph, takes: [config, partition], gives: network}
