"""Material for a class: the lab, the paper's figures, and moves explained in words."""
