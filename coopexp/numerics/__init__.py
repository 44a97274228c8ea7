"""Arrays, matrix equations, norms and Krylov steps. Nothing here knows of estimators."""
