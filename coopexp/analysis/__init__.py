"""What a design guarantees and achieves: the error system, the certificate check, norms."""
