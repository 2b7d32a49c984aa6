"""What a researcher swaps out: decompositions, relaxers, roundings, searches and bounds."""
