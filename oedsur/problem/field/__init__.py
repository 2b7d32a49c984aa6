"""Problems of a random field that is read at points."""
