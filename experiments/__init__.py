"""Short scripts on the public interface: the paper's tables, the validation study and benchmarks."""
