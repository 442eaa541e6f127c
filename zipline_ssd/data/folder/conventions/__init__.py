"""What vendors mean in price files: stacked headers, dates, signs, classes and adjustments."""
