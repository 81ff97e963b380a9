"""Short-time DFT denoisers, and the estimate of the noise that steers them."""
