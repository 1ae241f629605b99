"""The JIT decorator, explicit vectors, tail probabilities in logs, and multiple testing."""
