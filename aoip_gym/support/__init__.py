"""Arrays, checks, compiling and threads. Nothing here knows of AoIP."""
