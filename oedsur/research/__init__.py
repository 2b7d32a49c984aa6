"""The paper's experiment, and fair comparisons of strategies."""
