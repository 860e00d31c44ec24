"""What the evidence says: posteriors, the error of an answer, and the ranking of cells."""
