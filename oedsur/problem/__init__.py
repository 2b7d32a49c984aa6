"""Problems, and the rules that a design must keep."""
