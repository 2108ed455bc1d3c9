"""Spell a formula so that it has a value, and derivatives, wherever the mathematics has them."""
