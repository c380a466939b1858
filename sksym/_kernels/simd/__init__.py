"""What kernels are written in: sixteen matrices at once, one in each lane."""
