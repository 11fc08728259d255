"""R's files, read without R."""
