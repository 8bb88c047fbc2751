"""`hushgrid statement`: a month of verdicts and credit, read from running nodes' databases."""
