"""What vendors mean in price files: signs, classes and adjustments."""
