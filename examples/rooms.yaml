# Four rooms in a row, with a thermometer at each end. Time is in hours, temperatures in °C.
# Each room has air, and a wall that leaks to the outside.
states: [north, north_wall, hall, hall_wall, office, office_wall, south, south_wall]
sample_time: 0.1
A:
  - [0.7,  0.2,   0.1,  0,     0,    0,     0,    0]
  - [0.01, 0.985, 0,    0,     0,    0,     0,    0]
  - [0.1,  0,     0.6,  0.2,   0.1,  0,     0,    0]
  - [0,    0,     0.01, 0.985, 0,    0,     0,    0]
  - [0,    0,     0.1,  0,     0.6,  0.2,   0.1,  0]
  - [0,    0,     0,    0,     0.01, 0.985, 0,    0]
  - [0,    0,     0,    0,     0.1,  0,     0.7,  0.2]
  - [0,    0,     0,    0,     0,    0,     0.01, 0.985]

# Known: the heater in the hall, in kW, and the temperature outside.
inputs: [heater, outside]
Bu: [[0, 0], [0, 0.005], [0.3, 0], [0, 0.005], [0, 0], [0, 0.005], [0, 0], [0, 0.005]]

# Unknown: the weather, which acts on every wall, and people in the office.
B: [[0, 0], [0.05, 0], [0, 0], [0.05, 0], [0, 0.03], [0.05, 0], [0, 0], [0.05, 0]]

measured: {T1: north, T2: south}
noise: 0.1

# One estimator for each room.
subsystems:
  north: [north, north_wall]
  hall: [hall, hall_wall]
  office: [office, office_wall]
  south: [south, south_wall]

operating_point: {north: 15, north_wall: 15, hall: 15, hall_wall: 15, office: 15, office_wall: 15,
                  south: 15, south_wall: 15, T1: 15, T2: 15, outside: 15}
