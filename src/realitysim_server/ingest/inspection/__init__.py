"""Reports what a path holds and what it lacks, for `realitysim inspect`."""
