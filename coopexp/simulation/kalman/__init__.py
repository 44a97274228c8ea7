"""The central time-varying Kalman filter, and the noise sizes that make a log most likely."""
