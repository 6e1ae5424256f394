"""One module for each group of commands. Heavy modules are imported only by the command run."""
