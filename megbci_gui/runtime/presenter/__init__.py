"""The process that runs the task on the subject's screen."""
