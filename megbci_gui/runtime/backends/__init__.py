"""Where the engine and the presenter run: in two processes, or on a virtual clock."""
