"""Ways for covariates to enter, other than exact linear balance."""
