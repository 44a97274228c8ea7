# A plant written out in the config, each matrix as a list of rows. A flat B is a column, and a
# flat C a row. MATLAB's form needs quotes of its own: 'plant.A="[0 1; -2 -3]"'.
# file.yaml says more on each key.
_target_: coopexp.plants.inline
A: ???
B: null
Bu: null # the matrix of the known inputs, or B
C: null
D: null
Dv: null # what the disturbances put into the readings; a column for each of B's
E: null
states: null # names
sensors: null # names of the rows of C
inputs: null # names of the columns of Bu
actuators: null # the inputs that a controller sets, or {INPUT: SUBSYSTEM}; by default all
operating_point: null # values by the name of a state, input or sensor
x0: null # the state at the start of a log: a list, or values by name
P0: null # its covariance: a matrix, a variance for each state, or one for all
biases: null # sensors and inputs with a drifting offset: [y1], or {y1: 0.01} with its drift
subsystems: null # {left: [x1, x2], right: [x3]}
measured: null # in place of C: all, [x1, x3] or {gap: {x1: 1, x3: -1}}
also_measured: null # the same, in addition to C
noise: null # one size, a list, or sizes by sensor; 1 by default, and 0 gets a small floor
R: null # in place of noise: the covariance of the sensors' noise
N: null # the covariance of the disturbances with that noise
disturbance: null # the same for the columns of B
sample_time: null # of a discrete model, -1 if unknown; 0 for a continuous one
period: null # model keeps a discrete model discrete; a time samples a continuous one
every: null # a sensor is read once in so many periods: {y1: 20}, or {y1: [20, 3]} with its phase
dropout: null # the probability that a reading is missing: one number, or by sensor
time_unit: null # ms, s, min, h or d; a log's dates and units are converted to it
descriptor: null # exact or lump, for an E that makes A dense
known_input: null # true to leave out a D that has no Bu
