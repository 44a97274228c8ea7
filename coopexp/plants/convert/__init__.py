"""From a model as people keep it to the plant that the methods need."""
