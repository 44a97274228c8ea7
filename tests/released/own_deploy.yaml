# A user's copy of the deploy pipeline of release a3d2fc4, with a stage of their own.
stages:
  plant:       {_target_: coopexp.runs.stages.plant, takes: [config], gives: plant}
  partition:   {_target_: coopexp.runs.stages.partition, takes: [config, plant], gives: partition}
  graph:       {_target_: coopexp.runs.stages.graph, takes: [config, partition], gives: network}
  design:      {_target_: coopexp.runs.stages.design, takes: [config, folder, network], gives: design}
  certificate: {_target_: coopexp.runs.stages.certificate, takes: [folder, design], gives: verdict}
  simulation:  {_target_: coopexp.runs.stages.simulation, takes: [config, design], gives: simulation}
  deployed:    {_target_: coopexp.runs.deployment.deployed, takes: [config, folder, design, simulation], gives: deployed}
  stability:   {_target_: coopexp.runs.deployment.stability, takes: [config, folder, design]}
  own:         {_target_: own_stage.report, takes: [config, folder, design, verdict, deployed]}
