"""The cases that five papers work through, with what each paper says of them."""
