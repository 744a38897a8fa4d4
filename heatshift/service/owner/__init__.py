"""What the owner asks for while the service runs."""
