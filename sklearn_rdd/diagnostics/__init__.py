"""Is the finding credible? Sensitivity, placebos, donuts, the density, and comparisons."""
