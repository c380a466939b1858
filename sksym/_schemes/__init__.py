"""The schemes: what is done with a space and the weights of shape functions."""
