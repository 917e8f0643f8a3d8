"""What a self-tuning law does around its design: probing, learning and supervising."""
