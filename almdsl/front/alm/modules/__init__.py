"""Modules: each import is replaced by its file's statements, under names such as `cart.x`."""
