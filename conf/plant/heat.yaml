# A rod of segments, each with its middle cell measured.
_target_: coopexp.plants.heat
size: 8
cells: 5
diffusivity: 1.0
source: 1.0
noise: 1.0
spread: 0.0 # each constant is drawn within this share of its value
seed: 0
period: null # a time at which to sample the plant
