"""Deciding what each trajectory does in the long run. Start reading at `driver.py`."""
