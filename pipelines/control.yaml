# As `full`, for estimators and feedback together: the closed loop is certified and simulated.
defaults: [full, _self_]
stages:
  design: {_target_: coopexp.runs.control.controller, takes: [config, folder, network], gives: design}
