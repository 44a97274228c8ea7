"""The estimators on recorded data: a whole log, or sample by sample."""
