"""Problems of a kernel or a matrix: readings that are linear in some unknowns."""
