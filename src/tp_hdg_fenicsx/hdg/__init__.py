"""The method alone, to read beside the paper: spaces, forms, loads and probes."""
