# Up to the checked certificate.
defaults: [_network, _self_]
stages:
  design: {_target_: coopexp.runs.stages.design, takes: [config, folder, network], gives: design}
  certificate: {_target_: coopexp.runs.stages.certificate, takes: [folder, design], gives: verdict}
