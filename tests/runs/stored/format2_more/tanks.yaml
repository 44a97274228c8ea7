# Three tanks in a row, with a pump whose flow is a little off.
states: [left, middle, right]
A: [[-0.6, 0.4, 0], [0.4, -0.9, 0.4], [0, 0.4, -0.7]]
B: [[0.3, 0], [0, 0.1], [0, 0.2]]
inputs: [pump]
Bu: [[0.5], [0], [0]]
sensors: [gauge, weight]
C: [[1, 0, 0], [0, 1, 1]]
noise: 0.1
subsystems: {a: [left], b: [middle], c: [right]}
operating_point: {left: 2, middle: 1, right: 1, pump: 1, gauge: 2, weight: 2}
