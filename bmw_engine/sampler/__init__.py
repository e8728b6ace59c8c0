"""The parallel-tempered reversible-jump spike-and-slab sampler over the candidate edges."""
