"""What is particular to the matte network: its examples, and what it is asked of them."""
