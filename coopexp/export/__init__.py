"""The estimators in forms that other tools and devices take."""
