"""The benchmarks. scripts/bench prepares what they need, and runs them."""
