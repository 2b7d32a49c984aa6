"""What a result works out on demand: its ranking, losses, tour and plain references."""
