"""The stages of a fit, in their order: warm-up, sampling, evidence. Internal."""
