"""Help with writing models: the formatter, and the language server."""
