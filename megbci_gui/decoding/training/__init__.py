"""From recordings to a validated decoder. `fit.train` tells the whole story."""
