# Near the central filter's level, with as few innovation links as can be found; see docs/methods.md.
# Once the links are chosen the level is lowered further: to 1.04 times the bound under
# gain_limit=auto, and else as far as it goes.
_target_: coopexp.synthesis.sparse
within: 1.1 # the largest excess accepted, from 1.001; with objective=gamma or omega, of that alone
reach: any # graph allows innovation links only along the graph's edges
norm: hinf # h2 holds the RMS error within that factor of the Kalman filter's
# For the search alone. auto is 60 s up to 400 states, 200 s at 600, and 600 s from 860. The search
# ends after a count of steps that takes about half of that, so every run ends at the same design.
seconds: auto
links: null # in place of `within`: the lowest level for this number of innovation links,
share: null # or for this share of all that are possible
