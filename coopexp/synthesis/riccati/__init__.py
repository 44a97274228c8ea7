"""Dense designs and certificates from Riccati equations."""
