"""From fits to a paper: tables, and one page with a fit and its checks."""
