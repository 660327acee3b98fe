"""What a fit ends in, and what tables, summaries, plots and combinations read.

A `Result` is three small records: the estimate with its interval, its `Diagnostics`, and its
`Provenance`. The estimate is linear in the outcomes, or for a fuzzy design an inverted set.
"""
