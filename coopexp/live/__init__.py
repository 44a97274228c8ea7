"""The estimators as processes that talk over an MQTT broker."""
