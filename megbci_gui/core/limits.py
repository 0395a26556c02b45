"""Bounds on input from outside, set well above real use."""

MAX_CHANNELS = 16_384
MAX_SFREQ = 100_000.0
MAX_MESSAGE_BYTES = 256 * 2**20
MAX_DECODER_BYTES = 512 * 2**20
MAX_SETTINGS_BYTES = 2**20
