"""Short films with known labels, made from real footage, cut-outs and generated faults."""
