"""From samples to features, the same in training and in feedback."""
