"""What a finished run earned, held and assumed, as numbers and sentences."""
