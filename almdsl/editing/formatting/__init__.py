"""`almdsl fmt`: it changes only the white space between the parser's tokens."""
