"""Speed and memory. Every ratio is measured side by side, in one run."""
