"""From what a sampler counts to averages, responses, rare times and transport coefficients."""
