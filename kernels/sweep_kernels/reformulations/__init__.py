"""Forms of a problem that are easier to solve. Start reading at `order.py`."""
