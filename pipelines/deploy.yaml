# As `simulate`, then the estimators as deployed: sampled, and with imperfect links.
stages:
  plant:       {_target_: coopexp.runs.stages.plant, takes: [config], gives: plant}
  partition:   {_target_: coopexp.runs.stages.partition, takes: [config, plant], gives: partition}
  graph:       {_target_: coopexp.runs.stages.graph, takes: [config, partition], gives: network}
  design:      {_target_: coopexp.runs.stages.design, takes: [config, folder, network], gives: design}
  certificate: {_target_: coopexp.runs.stages.certificate, takes: [folder, design], gives: verdict}
  simulation:  {_target_: coopexp.runs.stages.simulation, takes: [config, design], gives: simulation}
  deployed:    {_target_: coopexp.runs.deployment.deployed, takes: [config, folder, design, simulation]}
  stability:   {_target_: coopexp.runs.deployment.stability, takes: [config, folder, design]}
