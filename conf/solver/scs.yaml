# A first-order solver. Any of its settings may be given as solver.options.NAME.
name: SCS
options:
  max_iters: 20000
  eps_abs: 1.0e-6
  eps_rel: 1.0e-6
