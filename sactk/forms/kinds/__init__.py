"""The kinds of question: all that the rest of the package need not know about each."""
