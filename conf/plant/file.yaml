# A plant from a file or folder. A key left at null is taken from the file; see docs/own-plant.md.
_target_: coopexp.plants.read
# A file; a folder with a file for each matrix (A.csv, rod_A.mtx, rod.A); one file of such a set, or
# its stem, for the whole set; or a run folder, whose estimators become subsystems. A file of a set
# is delimited text, Matrix Market, .npy, a SciPy sparse .npz, or any format with one variable. A
# member that cannot be read is named, never passed over.
path: ???
# A variable, sheet or file by name, such as model.Af or models.2.A; or false to go without.
# By default A is the one called A, Ac or Ad, in either case and in any struct, and the others go
# with it: Bd with Ad, model.C with model.A. Two candidates are listed for you to choose from.
# Beside Ad, an Ed is a descriptor matrix only if you name it here.
variables:
  A: null
  B: null
  C: null
  D: null
  E: null
  Bu: null
  Dv: null # what the disturbances put into the readings; a column for each of B's
  G: null # these five are a Kalman filter's
  Q: null
  R: null
  N: null
  H: null
  K: null # of a model in innovation form, whose R or NoiseVariance is the innovations' covariance
# true takes the file's G, Q, R, N and H as the model of the noise; with false they get a notice.
#   - Qn and Rn (or Qw, Rv, Qe, Qk, Q_kf, …) come before a plain Q and R.
#   - A number or a list is a diagonal matrix. Q and R may be full or singular.
#   - Without G: a Q with a row for each state has G = I, and one with a row for each column of B
#     has G = B. For a smaller Qn, G is the last columns of B, as in MATLAB's `kalman`.
#   - Without G, an R that fits the inputs but not the sensors marks a regulator's weights.
#   - filterpy's F and H are A and C of a discrete model.
#   - A K with a NoiseVariance beside it marks a model in innovation form.
#   - `noise` takes the place of R and N, which do not apply to the sensors of `measured`.
covariances: false
decimal: null # point or comma, for text that could have either
states: null # names; else the file's states or StateName, or A's header, or x1, x2, …
sensors: null # names of the rows of C; else sensors or OutputName, C's name column, or y1, y2, …
Bu: null # the matrix of the known inputs, or B; D goes with it
inputs: null # names of the columns of Bu; else inputs or InputName, or u1, u2, …
actuators: null # the inputs that a controller sets, or {INPUT: SUBSYSTEM}; by default all
operating_point: null # values by the name of a state, input or sensor; the others are 0
x0: null # the state at the start of a log, absolute: a list, or values by name; else filterpy's x
P0: null # its covariance: a matrix, a variance for each state, or one for all; else filterpy's P
# Sensors and inputs with a drifting offset: [y1], or {y1: 0.01} with its drift in the channel's
# unit for each unit of time. The default drift is 1% of the channel's size in one unit of time, or
# in one period if that is longer. A sensor's size is its noise; an input's is the amount that
# pushes the states as hard as the largest disturbance.
biases: null
subsystems: null # {left: [x1, x2], right: [x3]}, or {left: {states: [x1, x2], sensors: [y1]}}
measured: null # in place of C: all, [x1, x3] (named y_x1, y_x3) or {gap: {x1: 1, x3: -1}, top: x2}
also_measured: null # the same, in addition to C
noise: null # one size, a list, or sizes by sensor; 1 by default, and 0 gets a small floor
disturbance: null # the same for the columns of B, by their header or as v1, v2, …
# Of a discrete model, -1 if unknown; 0 for a continuous one. A file's Ts, dt, tsam or SampleTime
# may be the step of a simulation, so it is believed only if the matrix is called Ad or looks
# discrete: with its eigenvalues in or near the unit circle, and unstable in continuous time.
sample_time: null
# model keeps a discrete model discrete; a time samples any model at that period. null undoes a
# discrete model's zero-order hold, [A B; 0 0] = log [Ad Bd; 0 I] / T, which is exact below the
# Nyquist frequency and refuses a negative or zero eigenvalue. A file cannot set this key.
period: null
every: null # a sensor is read once in so many periods: {y1: 20}, or {y1: [20, 3]} with its phase
dropout: null # the probability that a reading is missing: one number, or by sensor
time_unit: null # ms, s, min, h or d; a log's dates and units are converted to it
# For an E⁻¹A with over 4 (nnz(A) + n) entries: exact accepts it, and lump puts E's row sums in its
# place. Lumping keeps A's pattern and the steady states; the certificate is for the lumped plant.
descriptor: null
# true leaves out a D that has no Bu. Then give the estimators y − D u, and add the input's effect
# to their dynamics yourself.
known_input: null
