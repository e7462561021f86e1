"""Known, enumerated and sampled work, behind one interface."""
