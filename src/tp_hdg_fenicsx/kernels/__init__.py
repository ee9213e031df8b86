"""From the forms to cell matrices: FFCx, reference tensors, tiles, condensation, and the C."""
