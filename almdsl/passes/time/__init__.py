"""Transcription: from a program in continuous time, and a mesh, to an ordinary program."""
