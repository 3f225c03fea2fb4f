"""How an attractor is left: by a shock, by a slow change of a parameter, or across a border."""
