"""Reading logs, writing recordings and saving state."""
