"""The estimators as C99 sources."""
