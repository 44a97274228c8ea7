"""Tables as people and programs save them: the one reader under models and logs."""
