"""The commands, one module for each group. Each imports heavy modules only when it runs."""
