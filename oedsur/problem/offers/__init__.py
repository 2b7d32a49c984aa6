"""What solvers choose among."""
