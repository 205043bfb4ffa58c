"""Steps that project the book, from `book` on: losses, their distribution, capital and provisions."""
