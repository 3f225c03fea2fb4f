"""Deciding what each trajectory does in the long run."""
