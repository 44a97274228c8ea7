"""One reader for each format, and which of a file's variables plays which role."""
