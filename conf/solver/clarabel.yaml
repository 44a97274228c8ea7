# An interior-point solver. Any of its settings may be given as solver.options.NAME.
name: CLARABEL
options:
  max_iter: 200
  tol_feas: 1.0e-8
  tol_gap_abs: 1.0e-8
  tol_gap_rel: 1.0e-8
