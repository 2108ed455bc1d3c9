"""`almdsl lsp`. Only `protocol.py` needs pygls."""
