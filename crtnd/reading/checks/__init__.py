"""What else a file could mean, and the record of what the reader decided."""
