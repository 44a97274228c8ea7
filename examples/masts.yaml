# Three masts on hinges, joined by springs. Left alone they fall over. The outer two have motors,
# and hold the middle one up between them. Angles are in rad, and torques in N m.
# docs/control.md designs their controller, at plant.period=0.05.
time_unit: s
states: [left, left_rate, middle, middle_rate, right, right_rate]

# Each carries 0.5 kg at 2 m. A hinge damps with 0.2 N m s/rad, and a spring has 12 N m/rad.
A:
  - [0,    1,    0,    0,    0,    0]
  - [-1.1, -0.1, 6,    0,    0,    0]
  - [0,    0,    0,    1,    0,    0]
  - [6,    0,    -7.1, -0.1, 6,    0]
  - [0,    0,    0,    0,    0,    1]
  - [0,    0,    6,    0,    -1.1, -0.1]

inputs: [left_motor, right_motor]
Bu: [[0, 0], [0.5, 0], [0, 0], [0, 0], [0, 0], [0, 0.5]]

# Gusts, on each mast.
B: [[0, 0, 0], [0.02, 0, 0], [0, 0, 0], [0, 0.02, 0], [0, 0, 0], [0, 0, 0.02]]

measured: {left_angle: left, middle_angle: middle, right_angle: right}
noise: 0.002

subsystems:
  left: [left, left_rate]
  middle: [middle, middle_rate]
  right: [right, right_rate]
