"""Monte Carlo studies, their results, and the paper's figures."""
