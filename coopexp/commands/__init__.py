"""One file for each command. Each function returns its exit status."""
