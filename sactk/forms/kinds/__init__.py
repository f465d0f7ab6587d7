"""The kinds of question, each behind one interface that hides its details from other modules."""
