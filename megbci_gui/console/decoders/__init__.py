"""The page for training, comparing and arming decoders."""
