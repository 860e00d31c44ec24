"""One module for each command. Its `run` reads the flags, calls the library and prints."""
