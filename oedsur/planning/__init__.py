"""design(), score(), curve() and estimate(): what to run when, and what comes back."""
