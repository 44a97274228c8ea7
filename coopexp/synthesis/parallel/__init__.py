"""What the methods that run on workers share: the pools, and the names of checkpoints."""
