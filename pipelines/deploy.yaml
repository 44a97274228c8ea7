# As `simulate`, then the estimators as deployed: sampled, and with imperfect links.
defaults: [simulate, _self_]
stages:
  deployed: {_target_: coopexp.runs.deployment.deployed, takes: [config, folder, design, simulation]}
  stability: {_target_: coopexp.runs.deployment.stability, takes: [config, folder, design]}
