"""What results look like, wherever they are kept: variables, regime codes and chunks."""
