"""Makes the weights of the support rule's network. `docs/network.md` explains how."""
