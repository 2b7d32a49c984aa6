"""Linear algebra, matrices that are not stored whole, parallel passes, and limits on work."""
