time_unit: min
sample_time: 0.5
states: [a, b, c]
A: [[0.9, 0.1, 0], [0, 0.8, 0.1], [0.05, 0, 0.7]]
B: [[0.1, 0], [0, 0.2], [0.1, 0.1]]
C: [[1, 0, 0], [0, 0, 1]]
sensors: [ya, yc]
inputs: [heat, fan]
Bu: [[1, 0], [0, 0.5], [0, 0.25]]
R: [[0.04, 0.01], [0.01, 0.09]]
N: [[0.05, 0], [0, 0.02]]
every: {yc: [4, 1]}
dropout: {ya: 0.1}
x0: {a: 20.5, c: -1.5}
P0: [1.5, 2, 0.001]
actuators: {heat: two, fan: one}
subsystems:
  one: [a, b]
  two: [c]
