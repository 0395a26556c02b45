"""Causal signal processing: filters, spectra, cleaning and beamforming."""
