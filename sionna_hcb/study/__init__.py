"""End-to-end links, Monte Carlo studies, results and plots."""
