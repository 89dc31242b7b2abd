"""What makes the transforms of a large book cheap: a narrow window, few frequencies, and few calls."""
