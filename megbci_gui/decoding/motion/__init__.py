"""Decoders of continuous movement: the velocity and trajectory families."""
