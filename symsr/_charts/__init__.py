"""Charts as plain data, and their drawing, which alone needs Matplotlib."""
