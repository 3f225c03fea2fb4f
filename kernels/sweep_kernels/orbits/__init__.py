"""Stages that follow a trajectory: starting it, advancing it, observing it and shooting."""
