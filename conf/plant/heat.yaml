# A rod of segments, each with its middle cell measured.
_target_: coopexp.plants.heat
size: 8
cells: 5
diffusivity: 1.0
source: 1.0
noise: 1.0
