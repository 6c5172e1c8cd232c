"""Uncertainty quantification by adaptive single- and multilevel collocation."""
