"""What the subject does, as pure state machines that return scenes."""
