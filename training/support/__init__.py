"""What is particular to the support network: its examples, and what it is asked of them."""
