"""The network as it runs: what each estimator stores, reads and sends, and its step."""
