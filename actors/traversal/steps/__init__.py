"""The steps, one family to a file, and the streams of traversers that join them."""
