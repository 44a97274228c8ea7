# A plant from a file or folder. A key left at null is taken from the file; see docs/plant-files.md.
_target_: coopexp.plants.read
path: ???
variables: # a name such as model.Af, or false to go without
  A: null
  B: null
  C: null
  D: null
  E: null
decimal: null # point or comma, for text that could have either
states: null # names
sensors: null # names of the rows of C
subsystems: null # {left: [x1, x2], right: [x3]}
measured: null # in place of C: all, [x1, x3] or {gap: {x1: 1, x3: -1}}
also_measured: null # the same, in addition to C
noise: null # one size, a list, or sizes by sensor; 1 by default
disturbance: null # the same for the columns of B
sample_time: null # 0 for a continuous model
descriptor: null # exact or lump, for an E that makes A dense
known_input: null # true if D belongs to a known input
