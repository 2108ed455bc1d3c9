"""Answers along time: their values, their error, and the mesh that would lessen it."""
